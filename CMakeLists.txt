cmake_minimum_required(VERSION 3.20...4.1)
project(lieopt LANGUAGES CXX)

option(LIEOPT_PORTABLE "Use only the instructions that every processor of this kind has" OFF)
option(LIEOPT_SANITIZE "Check addresses and undefined behaviour at run time" OFF)

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(Threads REQUIRED)
find_package(nanobind CONFIG REQUIRED)
find_package(Eigen3 CONFIG REQUIRED PATH_SUFFIXES cmeel.prefix cmeel.prefix/share/eigen3/cmake)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS core/*.cpp)
nanobind_add_module(_core NOMINSIZE NB_SUPPRESS_WARNINGS ${sources})
target_include_directories(_core PRIVATE core)
target_link_libraries(_core PRIVATE Eigen3::Eigen Threads::Threads)
target_precompile_headers(_core PRIVATE core/lanes/pack.hpp)

include(CheckCXXCompilerFlag)

# Each flag is used where the compiler knows it.
function(prefer)
  foreach(flag ${ARGV})
    string(MAKE_C_IDENTIFIER "knows${flag}" known)
    check_cxx_compiler_flag(${flag} ${known})
    if(${known})
      target_compile_options(_core PRIVATE ${flag})
    endif()
  endforeach()
endfunction()

if(MSVC)
  prefer(/utf-8 /bigobj)
else()
  prefer(-ffp-contract=fast -fno-math-errno)
  if(NOT LIEOPT_PORTABLE)
    prefer(-march=native -mprefer-vector-width=512)
  endif()
endif()

if(LIEOPT_SANITIZE)
  set(sanitizers -fsanitize=address,undefined -fno-sanitize-recover=all)
  target_compile_options(_core PRIVATE ${sanitizers} -O1 -g1)
  target_link_options(_core PRIVATE ${sanitizers})
endif()

install(TARGETS _core LIBRARY DESTINATION lieopt)
