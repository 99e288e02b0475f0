# The units are Type=notify, which a daemon without libsystemd would never satisfy.
if not systemd_dep.found()
  subdir_done()
endif

paths = {
  'BINDIR': get_option('prefix') / get_option('bindir'),
  'DATADIR': get_option('prefix') / get_option('datadir'),
  'SYSCONFDIR': get_option('prefix') / get_option('sysconfdir'),
}

# The plain units and the templates come from one source, so their hardening is the same.
variants = {
  'scoped': {'UNIT': 'scoped', 'APP': 'scoped', 'ACCOUNT': 'scoped', 'DESCRIPTION': ''},
  'scoped@': {'UNIT': 'scoped@%i', 'APP': '%i', 'ACCOUNT': 'scoped-%i', 'DESCRIPTION': ' (%i)'},
}
foreach name, variant : variants
  config = paths['SYSCONFDIR'] / 'scoped' / variant['APP'] + '.json'
  foreach kind : ['service', 'socket']
    configure_file(
      input: 'system.' + kind + '.in',
      output: name + '.' + kind,
      configuration: paths + variant + {'CONFIG': config},
      install_dir: 'lib/systemd/system',
    )
  endforeach
endforeach

configure_file(
  input: 'tmpfiles.conf.in',
  output: 'scoped.conf',
  configuration: paths,
  install_dir: 'lib/tmpfiles.d',
)
install_data('sysusers.conf', rename: 'scoped.conf', install_dir: 'lib/sysusers.d')
install_data('redis.conf', install_dir: get_option('datadir') / 'scoped')

subdir('user')
