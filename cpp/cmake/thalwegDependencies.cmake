# Lists the targets that thalweg needs in thalweg_DEPENDENCIES, which stays empty without Eigen.
# Its compile definitions go in thalweg_DEFINITIONS.
set(thalweg_DEPENDENCIES "")
set(thalweg_DEFINITIONS "")

if(NOT TARGET Eigen3::Eigen)
  # No version here: Eigen 5 refuses a request for 3.4. The headers check it.
  find_package(Eigen3 CONFIG QUIET)
endif()
if(NOT TARGET Eigen3::Eigen)
  set(thalweg_NOT_FOUND_MESSAGE
    "thalweg needs Eigen 3.4 or later: install it (Debian: libeigen3-dev) or set Eigen3_DIR")
  return()
endif()

find_package(Threads REQUIRED)
set(thalweg_DEPENDENCIES Eigen3::Eigen Threads::Threads)

if(THALWEG_USE_OPENMP OR NOT DEFINED THALWEG_USE_OPENMP)
  find_package(OpenMP QUIET COMPONENTS CXX)
  if(OpenMP_CXX_FOUND)
    list(APPEND thalweg_DEPENDENCIES OpenMP::OpenMP_CXX)
  else()
    list(APPEND thalweg_DEPENDENCIES ${CMAKE_DL_LIBS})
    set(thalweg_DEFINITIONS THALWEG_USE_THREADS)
  endif()
endif()
