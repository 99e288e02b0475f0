host_sources = files()
host_deps = [jansson_dep, systemd_dep]
