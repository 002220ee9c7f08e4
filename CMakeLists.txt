cmake_minimum_required(VERSION 3.18...4.0)
project(thalweg VERSION 0.1.0 LANGUAGES CXX)

option(THALWEG_USE_OPENMP "Use OpenMP threads if the compiler has them" ON)
option(THALWEG_BUILD_TESTS "Build the C++ tests" OFF)
option(THALWEG_BUILD_PYTHON "Build the Python extension" OFF)
option(THALWEG_STRICT "Treat warnings in the tests and the extension as errors" OFF)

add_library(thalweg INTERFACE)
add_library(thalweg::thalweg ALIAS thalweg)
target_compile_features(thalweg INTERFACE cxx_std_17)
target_include_directories(thalweg INTERFACE
  $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/cpp/include>
  $<INSTALL_INTERFACE:include>)

if(THALWEG_BUILD_PYTHON)
  find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
  include(cpp/cmake/eigen_from_pypi.cmake)
endif()

# The installed package finds these again on the user's machine.
include(cpp/cmake/thalwegDependencies.cmake)
if(NOT thalweg_DEPENDENCIES)
  message(FATAL_ERROR "${thalweg_NOT_FOUND_MESSAGE}")
endif()
foreach(dependency IN LISTS thalweg_DEPENDENCIES)
  target_link_libraries(thalweg INTERFACE $<BUILD_INTERFACE:${dependency}>)
endforeach()

include(cpp/cmake/thalwegCompiled.cmake)
thalweg_add_compiled_target(${PROJECT_SOURCE_DIR}/cpp/src)

include(CMakePackageConfigHelpers)
write_basic_package_version_file(thalwegConfigVersion.cmake
  COMPATIBILITY AnyNewerVersion ARCH_INDEPENDENT)
install(DIRECTORY cpp/include/ DESTINATION include)
install(DIRECTORY cpp/src/ DESTINATION share/thalweg/src)
install(TARGETS thalweg EXPORT thalwegTargets)
install(EXPORT thalwegTargets NAMESPACE thalweg:: DESTINATION share/cmake/thalweg)
install(FILES
  cpp/cmake/thalwegCompiled.cmake
  cpp/cmake/thalwegConfig.cmake
  cpp/cmake/thalwegDependencies.cmake
  ${PROJECT_BINARY_DIR}/thalwegConfigVersion.cmake
  DESTINATION share/cmake/thalweg)

if(THALWEG_STRICT)
  set(THALWEG_WARNINGS -Wall -Wextra -Wpedantic -Wshadow -Werror)
  target_compile_options(thalweg_compiled PRIVATE ${THALWEG_WARNINGS})
endif()
if(THALWEG_BUILD_PYTHON)
  add_subdirectory(cpp/bindings)
endif()
if(THALWEG_BUILD_TESTS)
  enable_testing()
  add_subdirectory(tests/cpp)
endif()
