from syncmesh.options import TrackingOptions


def LiveOptions(*, probe: bool, duration: float, interval: float | None = None) -> TrackingOptions:
    measure = TrackingOptions(measure="probe").measure if probe else None
    return TrackingOptions(measure=measure, duration=duration, probe_interval=interval)
