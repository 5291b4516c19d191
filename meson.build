project(
  'face-fpca', 'c', 'cython',
  version: '0.1.0',
  meson_version: '>=1.1',
  default_options: ['buildtype=release', 'c_std=c11'],
)

py = import('python').find_installation(pure: false)
cc = meson.get_compiler('c')
kernels = 'src/face/_kernels'

# On macOS Meson would find Homebrew's libomp. Wheels such as scikit-learn's bring their own, and two copies in
# one process can abort it, so there OpenMP must be asked for.
wanted = get_option('openmp').disable_auto_if(host_machine.system() == 'darwin')
openmp = dependency('openmp', language: 'c', required: wanted)
# A pool that cannot be released would hang a forked child, so where there is fork it counts as none.
if openmp.found() and host_machine.system() != 'windows'
  if not cc.has_function('omp_pause_resource_all', dependencies: openmp)
    assert(not get_option('openmp').enabled(), 'face needs OpenMP 5.0: GCC 9, Clang 9 or later.')
    openmp = declare_dependency()
  endif
endif

# The loops are compiled once for each instruction set and chosen at run time, so a wheel is portable.
c_args = cc.get_supported_arguments('-ffp-contract=fast', '-fno-math-errno')
instruction_sets = {'baseline': []}
strict = []
if get_option('standard_c') or cc.get_argument_syntax() == 'msvc'
  c_args += '-DFACE_STANDARD_C'
elif host_machine.cpu_family() == 'x86_64'
  c_args += '-DFACE_WITH_AVX2'
  instruction_sets += {'avx2': ['-mavx2', '-mfma', '-DFACE_AVX2']}
endif
if get_option('standard_c')
  strict = cc.get_supported_arguments('-pedantic-errors', '-Wall', '-Wextra', '-Wvla', '-Werror')
endif

sources = []
foreach kernel : [
  'eigen', 'gaps', 'grouped', 'posterior', 'projection', 'refill', 'rows', 'thin', 'whittaker', 'windows',
]
  sources += kernels / kernel + '_loops.c'
endforeach
loops = []
foreach name, flags : instruction_sets
  loops += static_library(
    'loops_' + name,
    sources,
    c_args: c_args + flags + strict,
    gnu_symbol_visibility: 'hidden',
  )
endforeach

# Cython's memory views are most of each module, so they are compiled once and shared.
shared = custom_target(
  output: '_shared.c',
  command: [
    meson.get_compiler('cython').cmd_array(), '-3', '-X', 'freethreading_compatible=True',
    '--generate-shared=@OUTPUT@',
  ],
)
py.extension_module('_shared', shared, subdir: 'face/_kernels', install: true)

checked = get_option('boundscheck') ? 'True' : 'False'
directives = [
  'language_level=3', 'wraparound=False', 'cdivision=True', 'binding=False', 'auto_pickle=False',
  'freethreading_compatible=True', 'boundscheck=' + checked, 'initializedcheck=' + checked,
]
foreach kernel : [
  'autoregression', 'banded', 'bands', 'bspline', 'dense', 'detail', 'edge', 'eigen', 'gaps', 'gather', 'grouped',
  'inpaint', 'lanczos', 'limits', 'markov', 'posterior', 'projection', 'pspline', 'refill', 'roughness', 'rows',
  'runtime', 'scan', 'scatter', 'spikes', 'sums', 'thin', 'variances', 'whittaker', 'whittle', 'windows',
]
  py.extension_module(
    kernel, kernels / kernel + '.pyx',
    cython_args: ['-X', ','.join(directives), '--shared=face._kernels._shared'],
    c_args: c_args,
    link_with: loops,
    include_directories: kernels,
    dependencies: [openmp, cc.find_library('m', required: false)],
    subdir: 'face/_kernels',
    install: true,
  )
endforeach

# Meson excludes folders only by their exact paths, so this names the cache that each package may have.
list_caches = 'import pathlib; print(*(p.parent / "__pycache__" for p in pathlib.Path().rglob("__init__.py")))'
in_package = 'import os, sys; os.chdir(sys.argv[1]); '
caches = run_command(py, '-c', in_package + list_caches, meson.current_source_dir() / 'src/face', check: true)
install_subdir('src/face', install_dir: py.get_install_dir(), exclude_directories: caches.stdout().split())
