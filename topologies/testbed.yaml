# The harbour survey, with its six nodes spread over three hosts. The local and sim backends
# ignore the hosts, so this runs as it is; with --backend ssh, put in your own.
#   syncmesh run topologies/testbed.yaml
format: 1
name: harbour testbed
base: levelling.csv  # the nodes and measurements, from the table beside this file

nodes:
  quay: {host: pi@alpha.example, fixed: 2.450}
  market: {host: pi@alpha.example}
  church: {host: pi@beta.example}
  lighthouse: {host: pi@beta.example}
  school: {host: pi@gamma.example}
  bridge: {host: pi@gamma.example}
