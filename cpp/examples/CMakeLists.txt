# cmake -S cpp/examples -B build/examples \
#   -Dthalweg_DIR="$(python -c 'import thalweg; print(thalweg.get_cmake_dir())')"
cmake_minimum_required(VERSION 3.18...4.0)
project(thalweg_examples LANGUAGES CXX)

if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release)
endif()

find_package(thalweg REQUIRED)

# thalweg::compiled builds the library once, so that each example rebuilds in seconds.
# thalweg::thalweg is header-only.
set(THALWEG_TARGET thalweg::compiled CACHE STRING "The target that the examples link")

enable_testing()
foreach(example poisson from_eigen lennard_jones)
  add_executable(${example} ${example}.cpp)
  target_link_libraries(${example} PRIVATE ${THALWEG_TARGET})
  add_test(NAME ${example} COMMAND ${example})
endforeach()

include(optional_mpi.cmake)
if(MPI_FOUND)
  add_executable(poisson_mpi poisson_mpi.cpp)
  target_link_libraries(poisson_mpi PRIVATE ${THALWEG_TARGET} MPI::MPI_CXX)
  add_test(NAME poisson_mpi
    COMMAND ${MPIEXEC_EXECUTABLE} ${MPIEXEC_NUMPROC_FLAG} 2 $<TARGET_FILE:poisson_mpi>)
endif()
