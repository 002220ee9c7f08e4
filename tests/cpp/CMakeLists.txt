find_package(doctest REQUIRED)

add_executable(thalweg_tests main.cpp kernels.cpp direct.cpp multigrid.cpp solve.cpp reuse.cpp
  small_systems.cpp linear_criteria.cpp minimum_criteria.cpp minimize.cpp least_squares.cpp
  bounded.cpp functors.cpp threads.cpp)
target_link_libraries(thalweg_tests PRIVATE thalweg::thalweg doctest::doctest)
target_compile_options(thalweg_tests PRIVATE ${THALWEG_WARNINGS})
target_compile_definitions(thalweg_tests PRIVATE EIGEN_RUNTIME_NO_MALLOC)
set_source_files_properties(solve.cpp PROPERTIES
  COMPILE_DEFINITIONS THALWEG_LINEAR_CASES="${PROJECT_SOURCE_DIR}/tests/linear_cases.txt")

foreach(suite kernels direct multigrid linear_criteria solve minimum_criteria minimize least_squares
    bounded functors threads)
  add_test(NAME ${suite} COMMAND thalweg_tests --test-suite=${suite})
endforeach()

# Where long double is a double, as with MSVC and on Apple's processors.
add_executable(thalweg_rounding_tests rounding.cpp)
target_link_libraries(thalweg_rounding_tests PRIVATE thalweg::thalweg doctest::doctest)
target_compile_options(thalweg_rounding_tests PRIVATE ${THALWEG_WARNINGS})
if(CMAKE_SYSTEM_PROCESSOR STREQUAL x86_64)
  target_compile_options(thalweg_rounding_tests PRIVATE -mlong-double-64)
endif()
add_test(NAME rounding COMMAND thalweg_rounding_tests)

add_executable(thalweg_factor_tests main.cpp cholesky.cpp eigen.cpp)
target_link_libraries(thalweg_factor_tests PRIVATE thalweg::thalweg doctest::doctest)
target_compile_options(thalweg_factor_tests PRIVATE ${THALWEG_WARNINGS})
foreach(suite cholesky eigen)
  add_test(NAME ${suite} COMMAND thalweg_factor_tests --test-suite=${suite})
endforeach()

add_executable(thalweg_autodiff_tests main.cpp dual.cpp autodiff.cpp)
target_link_libraries(thalweg_autodiff_tests PRIVATE thalweg::thalweg doctest::doctest)
target_compile_options(thalweg_autodiff_tests PRIVATE ${THALWEG_WARNINGS})
target_compile_definitions(thalweg_autodiff_tests PRIVATE EIGEN_RUNTIME_NO_MALLOC)
add_test(NAME autodiff COMMAND thalweg_autodiff_tests)

add_executable(thalweg_scalar_tests scalar.cpp)
target_link_libraries(thalweg_scalar_tests PRIVATE thalweg::thalweg doctest::doctest)
target_compile_options(thalweg_scalar_tests PRIVATE ${THALWEG_WARNINGS})
add_test(NAME scalar COMMAND thalweg_scalar_tests)
if(NOT MSVC)
  target_compile_options(thalweg_scalar_tests PRIVATE -fno-exceptions -fno-rtti)
  add_test(NAME scalar_aborts COMMAND thalweg_scalar_tests --no-skip --test-case=*aborts)
  set_tests_properties(scalar_aborts PROPERTIES PASS_REGULAR_EXPRESSION "thalweg: bounds must")
  add_test(NAME scalar_refuses_long_double
    COMMAND ${CMAKE_CXX_COMPILER} -std=c++17 -fsyntax-only -DTHALWEG_TEST_LONG_DOUBLE
      -I${PROJECT_SOURCE_DIR}/cpp/include ${CMAKE_CURRENT_SOURCE_DIR}/scalar.cpp
      "-I$<JOIN:$<TARGET_PROPERTY:doctest::doctest,INTERFACE_INCLUDE_DIRECTORIES>,;-I>"
    COMMAND_EXPAND_LISTS)
  set_tests_properties(scalar_refuses_long_double PROPERTIES
    PASS_REGULAR_EXPRESSION "return static_cast<double>.value. from the function")

  add_executable(thalweg_no_exceptions_solve no_exceptions_solve.cpp)
  target_link_libraries(thalweg_no_exceptions_solve PRIVATE thalweg::thalweg)
  target_compile_options(thalweg_no_exceptions_solve PRIVATE
    ${THALWEG_WARNINGS} -fno-exceptions -fno-rtti)
  add_test(NAME no_exceptions_solve COMMAND thalweg_no_exceptions_solve)
  add_test(NAME solve_aborts COMMAND thalweg_no_exceptions_solve wrong)
  set_tests_properties(solve_aborts PROPERTIES PASS_REGULAR_EXPRESSION "A must be symmetric")
  add_test(NAME solve_refuses_long_double
    COMMAND ${CMAKE_CXX_COMPILER} -std=c++17 -fsyntax-only -DTHALWEG_TEST_LONG_DOUBLE
      ${CMAKE_CURRENT_SOURCE_DIR}/no_exceptions_solve.cpp
      "-I$<JOIN:$<TARGET_PROPERTY:thalweg_no_exceptions_solve,INCLUDE_DIRECTORIES>,;-I>"
    COMMAND_EXPAND_LISTS)
  set_tests_properties(solve_refuses_long_double PROPERTIES
    PASS_REGULAR_EXPRESSION "with a.cast<double>")
endif()

add_executable(thalweg_fixed_size_tests main.cpp fixed_size.cpp)
target_link_libraries(thalweg_fixed_size_tests PRIVATE thalweg::thalweg doctest::doctest)
target_compile_options(thalweg_fixed_size_tests PRIVATE ${THALWEG_WARNINGS})
target_compile_definitions(thalweg_fixed_size_tests PRIVATE EIGEN_RUNTIME_NO_MALLOC
  DOCTEST_CONFIG_NO_EXCEPTIONS_BUT_WITH_ALL_ASSERTS DOCTEST_CONFIG_NO_POSIX_SIGNALS)
add_test(NAME fixed_size COMMAND thalweg_fixed_size_tests)
if(NOT MSVC)
  target_compile_options(thalweg_fixed_size_tests PRIVATE -fno-exceptions -fno-rtti)
  add_test(NAME minimize_aborts COMMAND thalweg_fixed_size_tests --no-skip --test-case=*aborts)
  set_tests_properties(minimize_aborts PROPERTIES PASS_REGULAR_EXPRESSION "thalweg: gtol must")

  set(includes "$<TARGET_PROPERTY:thalweg_fixed_size_tests,INCLUDE_DIRECTORIES>")
  set(refused ${CMAKE_CURRENT_SOURCE_DIR}/refused_functors.cpp)
  add_test(NAME refuses_functors
    COMMAND ${CMAKE_COMMAND} -DCOMPILER=${CMAKE_CXX_COMPILER} "-DINCLUDES=${includes}"
      -DCOMPILER_ID=${CMAKE_CXX_COMPILER_ID} -DSOURCE=${refused}
      -P ${CMAKE_CURRENT_SOURCE_DIR}/refused.cmake)
  add_test(NAME refuses_fast_math
    COMMAND ${CMAKE_CXX_COMPILER} -std=c++17 -fsyntax-only -ffast-math -Wfatal-errors ${refused}
      "-I$<JOIN:${includes},;-I>"
    COMMAND_EXPAND_LISTS)
  set_tests_properties(refuses_fast_math PROPERTIES PASS_REGULAR_EXPRESSION "with -fno-fast-math")
endif()

if(CMAKE_SYSTEM_NAME STREQUAL Linux AND NOT CMAKE_CROSSCOMPILING)
  add_subdirectory(guest)
endif()

# The released interface. Compiling it is the test.
add_library(thalweg_release OBJECT release.cpp release_0_2.cpp after_windows_h.cpp)
target_link_libraries(thalweg_release PRIVATE thalweg::thalweg)
target_compile_options(thalweg_release PRIVATE ${THALWEG_WARNINGS})
foreach(header solve minimize least_squares)
  string(TOUPPER ${header} name)
  add_library(thalweg_release_${header} OBJECT release_headers.cpp)
  target_link_libraries(thalweg_release_${header} PRIVATE thalweg::thalweg)
  target_compile_definitions(thalweg_release_${header} PRIVATE THALWEG_TEST_${name})
endforeach()

include(${PROJECT_SOURCE_DIR}/cpp/examples/optional_mpi.cmake)
if(MPI_FOUND AND NOT CMAKE_CROSSCOMPILING)
  target_link_libraries(thalweg_release PRIVATE MPI::MPI_CXX)
  target_compile_definitions(thalweg_release PRIVATE THALWEG_TEST_MPI)

  add_executable(thalweg_mpi_tests mpi.cpp)
  target_link_libraries(thalweg_mpi_tests PRIVATE thalweg::thalweg doctest::doctest MPI::MPI_CXX)
  target_compile_options(thalweg_mpi_tests PRIVATE ${THALWEG_WARNINGS})
  foreach(ranks 1 2 3)
    add_test(NAME mpi_${ranks}
      COMMAND ${MPIEXEC_EXECUTABLE} ${MPIEXEC_NUMPROC_FLAG} ${ranks} $<TARGET_FILE:thalweg_mpi_tests>)
    # MPI libraries keep memory until the process ends.
    set_tests_properties(mpi_${ranks} PROPERTIES TIMEOUT 120 ENVIRONMENT ASAN_OPTIONS=detect_leaks=0)
  endforeach()
endif()
