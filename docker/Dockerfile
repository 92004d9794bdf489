# The node image. From the top of the repository:
#   docker build -f docker/Dockerfile -t syncmesh-node:local .
# BASE is any image with a shell and Python 3.11 or later, with its venv module.
ARG BASE=docker.io/library/python:3.12-slim

FROM ${BASE} AS build
COPY agent /source
# The image has no use for pip.
RUN python3 -m venv /opt/syncmesh \
    && /opt/syncmesh/bin/pip install --no-cache-dir /source \
    && /opt/syncmesh/bin/pip uninstall --yes pip setuptools

FROM ${BASE}
COPY --from=build /opt/syncmesh /opt/syncmesh
# Open to all, because a container runs as whoever owns the configuration that it is given.
RUN mkdir -m 1777 /var/lib/syncmesh
ENV PATH=/opt/syncmesh/bin:$PATH
USER 10001:10001
# Links, clock probes, and the control channel.
EXPOSE 7700 7700/udp 7701
HEALTHCHECK --interval=30s --timeout=10s --start-period=10s \
    CMD ["syncmesh-agent", "--config", "/run/secrets/node.json", "--health"]
ENTRYPOINT ["syncmesh-agent"]
CMD ["--config", "/run/secrets/node.json"]
