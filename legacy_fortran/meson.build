numpy_paths = run_command(
  py, '-c', 'import numpy.f2py; print(numpy.get_include()); print(numpy.f2py.get_include())',
  check: true,
).stdout().splitlines()

# Flags, not include_directories: Meson refuses absolute ones from a .venv in the source tree.
numpy_args = ['-I' + numpy_paths[0], '-I' + numpy_paths[1]]
fortranobject = import('fs').copyfile(numpy_paths[1] / 'fortranobject.c')

programs = {'_reference': files('reference.f90')}
if get_option('listing') != ''
  programs += {
    '_published': custom_target(
      input: ['adapt.py', meson.project_source_root() / get_option('listing')],
      output: 'published.f',
      command: [py, '@INPUT@', '@OUTPUT@'],
    ),
  }
endif

foreach name, source : programs
  wrappers = custom_target(
    input: source,
    output: [f'@name@module.c', f'@name@-f2pywrappers.f'],
    command: [
      py, '-m', 'numpy.f2py', '@INPUT@', '-m', name, '--lower', '--quiet', '--build-dir', '@OUTDIR@',
    ],
  )
  py.extension_module(
    name, [source, wrappers, fortranobject],
    c_args: numpy_args,
    # Fused multiply-add would move the listing's P by up to 7e-4.
    fortran_args: ['-ffp-contract=off'],
    override_options: ['optimization=2'],
    subdir: 'legacy_fortran',
    install: true,
  )
endforeach

py.install_sources('__init__.py', 'adapt.py', 'program.py', 'record.py', subdir: 'legacy_fortran')
