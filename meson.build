project(
  'pcdmx', 'c', 'cython',
  version: '0.3.0',
  meson_version: '>=1.5',
  default_options: ['buildtype=release'],
)

py = import('python').find_installation(pure: false)
cc = meson.get_compiler('c')

openmp = dependency('openmp', language: 'c', required: get_option('openmp'))
if not openmp.found()
  warning('Building without OpenMP: the Monte Carlo kernels will use one core.')
endif

add_project_arguments(
  '-I', meson.project_source_root(),
  '-X', 'language_level=3,boundscheck=False,wraparound=False,cdivision=True,initializedcheck=False',
  language: 'cython',
)

# The kernels round by adding and subtracting a large number, which reassociation would undo.
# It is Intel's default, and may come with CFLAGS, so it is turned off by name. The other flags
# let loops vectorise without changing a result.
vector_args = cc.get_supported_arguments(
  '-fno-fast-math', '-fno-associative-math',
  '-fno-math-errno', '-fno-trapping-math', '--param=max-inline-insns-single=1000',
)

# One source, built for each vector level. pcdmx._native chooses among them at import.
levels = 'baseline' in get_option('levels') ? {'baseline': []} : {}
if host_machine.cpu_family() == 'x86_64' and cc.get_argument_syntax() == 'gcc'
  foreach level, args : {
    'avx2': ['-mavx2', '-mfma'],
    'avx512': ['-mavx512f', '-mavx512dq', '-mavx512vl', '-mfma', '-mprefer-vector-width=512'],
  }
    if level in get_option('levels') and cc.has_multi_arguments(args)
      levels += {level: args}
    endif
  endforeach
endif

kernels = {
  'bridge': ['pcdmx/_montecarlo/bridge.pyx', []],
  # It is so large that GCC would stop inlining logarithms, and their loops would not vectorise.
  'chains': [
    'pcdmx/_simulation/chains.pyx',
    cc.get_supported_arguments('-funroll-loops', '--param=inline-unit-growth=100'),
  ],
  'elimination': ['pcdmx/_spectral/basis/elimination.pyx', []],
  'power_series': ['pcdmx/_spectral/basis/power_series.pyx', []],
  'propagation': ['pcdmx/_spectral/squaring/propagation.pyx', []],
  # The listing's rounding is reproduced, so only explicit multiply-adds may be fused.
  'legacy': ['pcdmx/_legacy/legacy.pyx', cc.get_supported_arguments('-ffp-contract=off')],
}

foreach name, kernel : kernels
  foreach level, level_args : levels
    module = f'@name@_@level@'
    py.extension_module(
      module, kernel[0],
      cython_args: ['--module-name', f'pcdmx._native.@module@'],
      c_args: vector_args + level_args + kernel[1],
      dependencies: openmp,
      subdir: 'pcdmx/_native',
      install: true,
    )
  endforeach
endforeach

# The library that users compile serves Python too. It asks for AVX by itself.
evaluators = {}
foreach level, level_args : levels
  width = level == 'baseline' ? 'scalar' : 'avx'
  if width not in evaluators
    evaluators += {width: static_library(
      f'pcdmx_@width@', 'pcdmx/include/pcdmx.c',
      c_args: vector_args + cc.get_supported_arguments('-ffp-contract=off')
        + (width == 'scalar' ? ['-DPCDMX_NO_AVX'] : []),
      gnu_symbol_visibility: 'hidden',
      override_options: get_option('optimization') == '3' ? ['optimization=2'] : [],  # as quick
    )}
  endif
  py.extension_module(
    f'links_@level@', 'pcdmx/_native/links.pyx',
    cython_args: ['--module-name', f'pcdmx._native.links_@level@'],
    c_args: vector_args + level_args,
    include_directories: 'pcdmx/include',
    link_with: evaluators[width],
    subdir: 'pcdmx/_native',
    install: true,
  )
endforeach

custom_target(
  input: 'pcdmx/include/pcdmx.c',
  output: 'pcdmx.c',
  command: [py, files('tools/join_library.py'), '@INPUT@', '@OUTPUT@'],
  build_always_stale: true,  # its parts are not listed here
  install: true,
  install_dir: py.get_install_dir() / 'pcdmx/include',
  install_tag: 'python-runtime',
)

py.extension_module(
  'cpu', 'pcdmx/_native/cpu.pyx',
  dependencies: openmp,
  subdir: 'pcdmx/_native',
  install: true,
)

# A wheel takes only the tags that pyproject.toml names, so it has no stray file of a used
# checkout. An editable install takes every tag, and so sees files that are not yet in git.
strays = []
foreach line : run_command(py, 'tools/list_strays.py', 'pcdmx', check: true).stdout().splitlines()
  stray = line.split('\t')[1]
  strays += stray
  if line.startswith('new')
    warning(f'pcdmx/@stray@ is not in git, so a wheel will not have it.')
    py.install_sources('pcdmx' / stray, preserve_path: true, install_tag: 'devel')
  endif
endforeach
install_subdir(
  'pcdmx',
  exclude_files: strays + ['include/pcdmx.c'],
  exclude_directories: ['include/parts'],
  install_dir: py.get_install_dir(),
  install_tag: 'python-runtime',
)

if add_languages('fortran', native: false, required: get_option('oracle'))
  subdir('legacy_fortran')
endif
