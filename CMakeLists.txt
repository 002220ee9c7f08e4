cmake_minimum_required(VERSION 3.18...4.0)

file(STRINGS cpp/include/thalweg/version.hpp thalweg_numbers REGEX "^#define THALWEG_VERSION_")
string(REGEX MATCHALL "[0-9]+" thalweg_numbers "${thalweg_numbers}")
list(JOIN thalweg_numbers . thalweg_numbers)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS cpp/include/thalweg/version.hpp)
project(thalweg VERSION ${thalweg_numbers} LANGUAGES CXX)

option(THALWEG_USE_OPENMP "Use threads, with OpenMP's settings if the compiler has it" ON)
option(THALWEG_BUILD_TESTS "Build the C++ tests" OFF)
option(THALWEG_BUILD_PYTHON "Build the Python extension" OFF)
option(THALWEG_STRICT "Treat warnings in the tests and the extension as errors" OFF)

add_library(thalweg INTERFACE)
add_library(thalweg::thalweg ALIAS thalweg)
target_compile_features(thalweg INTERFACE cxx_std_17)
target_include_directories(thalweg INTERFACE
  $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/cpp/include>
  $<INSTALL_INTERFACE:include>)
# A solve instantiates more functions than Windows' usual object files can hold.
target_compile_options(thalweg INTERFACE
  $<$<COMPILE_LANG_AND_ID:CXX,MSVC>:/bigobj>
  $<$<AND:$<PLATFORM_ID:Windows>,$<COMPILE_LANG_AND_ID:CXX,GNU>>:-Wa,-mbig-obj>)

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
target_compile_definitions(thalweg INTERFACE $<BUILD_INTERFACE:${thalweg_DEFINITIONS}>)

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
