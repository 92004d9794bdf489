from syncmesh.options import LaunchOptions

RemoteOptions = LaunchOptions
