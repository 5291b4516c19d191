project(
  'face-fpca', 'c', 'cython',
  version: '0.1.0',
  meson_version: '>=1.1',
  default_options: ['buildtype=release', 'c_std=gnu11'],
)

py = import('python').find_installation(pure: false)
cc = meson.get_compiler('c')
if cc.get_id() == 'msvc'
  error('face needs GCC or Clang: its kernels use their vector extension.')
endif

# A pool that cannot be released would hang a forked child, so such a run time counts as none.
openmp = dependency('openmp', language: 'c', required: get_option('openmp'))
if openmp.found() and not cc.has_function('omp_pause_resource_all', dependencies: openmp)
  assert(not get_option('openmp').enabled(), 'face needs OpenMP 5.0: GCC 9, Clang 9 or later.')
  openmp = declare_dependency()
endif

checked = get_option('boundscheck') ? 'True' : 'False'
directives = [
  'language_level=3', 'wraparound=False', 'cdivision=True',
  'boundscheck=' + checked, 'initializedcheck=' + checked,
]

c_args = cc.get_supported_arguments('-ffp-contract=fast')

# The pass is compiled once per instruction set and chosen at run time, so a wheel is portable.
instruction_sets = {'baseline': []}
if host_machine.cpu_family() == 'x86_64'
  instruction_sets += {'avx2': ['-mavx2', '-mfma']}
endif
passes = []
foreach name, flags : instruction_sets
  passes += static_library(
    'pass_' + name, 'src/face/_kernels/pass.c',
    c_args: c_args + flags + ['-DFACE_PASS=face_pass_' + name],
    gnu_symbol_visibility: 'hidden',
  )
endforeach

foreach kernel : ['bspline', 'dense', 'detail', 'eigen', 'fill', 'gaps', 'projection', 'runtime', 'scan']
  py.extension_module(
    kernel, 'src/face/_kernels' / kernel + '.pyx',
    cython_args: ['-X', ','.join(directives)],
    c_args: c_args,
    link_with: kernel == 'projection' ? passes : [],
    include_directories: 'src/face/_kernels',
    dependencies: [openmp, cc.find_library('m', required: false)],
    subdir: 'face/_kernels',
    install: true,
  )
endforeach

install_subdir(
  'src/face',
  install_dir: py.get_install_dir(),
  exclude_directories: ['__pycache__', '_kernels/__pycache__', '_cli/__pycache__'],
)
