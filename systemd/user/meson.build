user_unit_dir = 'lib/systemd/user'
configure_file(
  input: 'scoped.service.in',
  output: 'scoped.service',
  configuration: paths,
  install_dir: user_unit_dir,
)
install_data('scoped.socket', install_dir: user_unit_dir)
