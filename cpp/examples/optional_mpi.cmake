# Finds MPI for C++ if it is usable. MPI_FOUND tells whether it was.
#
# find_package(MPI QUIET) is not safe for that. Where a compiler wrapper names an include folder
# that does not exist, as with Debian's openmpi-bin without libopenmpi-dev, FindMPI stops with an
# error that cannot be caught. So the search is first tried in a CMake process of its own.

function(mpi_search_is_safe result)
  set(probe "${CMAKE_CURRENT_BINARY_DIR}/CMakeFiles/mpi_probe")
  file(REMOVE_RECURSE "${probe}")

  # The probe gets the settings that steer the search, so that it finds the same MPI.
  get_cmake_property(names VARIABLES)
  list(FILTER names INCLUDE REGEX
    "^(MPI|CMAKE_(CXX_COMPILER|MAKE_PROGRAM|TOOLCHAIN_FILE|PREFIX_PATH)$)")
  set(settings "")
  foreach(name IN LISTS names)
    string(APPEND settings "set(${name} [==[${${name}}]==] CACHE STRING \"\")\n")
  endforeach()

  file(WRITE "${probe}/CMakeLists.txt"
    "cmake_minimum_required(VERSION 3.18...4.0)\n"
    "${settings}"
    "project(mpi_probe LANGUAGES CXX)\n"
    "find_package(MPI QUIET COMPONENTS CXX)\n")
  execute_process(
    COMMAND "${CMAKE_COMMAND}" -G "${CMAKE_GENERATOR}" -S "${probe}" -B "${probe}/build"
    RESULT_VARIABLE exit_status OUTPUT_FILE "${probe}/log" ERROR_FILE "${probe}/log")
  if(exit_status EQUAL 0)
    set(${result} TRUE PARENT_SCOPE)
  else()
    message(STATUS "MPI cannot be compiled against, so its programs are left out: see ${probe}/log")
    set(${result} FALSE PARENT_SCOPE)
  endif()
endfunction()

set(MPI_CXX_SKIP_MPICXX ON)
set(search_for_mpi TRUE)
if(NOT CMAKE_REQUIRE_FIND_PACKAGE_MPI AND NOT CMAKE_DISABLE_FIND_PACKAGE_MPI)
  mpi_search_is_safe(search_for_mpi)
endif()
if(search_for_mpi)
  find_package(MPI QUIET COMPONENTS CXX)
endif()
