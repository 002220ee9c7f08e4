# A plug-in that is compiled without OpenMP, and the hosts that load it.

function(add_plug_in name)
  add_library(${name} MODULE plug_in.cpp)
  target_include_directories(${name} PRIVATE ${PROJECT_SOURCE_DIR}/cpp/include)
  target_compile_features(${name} PRIVATE cxx_std_17)
  target_compile_options(${name} PRIVATE ${THALWEG_WARNINGS})
  target_link_libraries(${name} PRIVATE Threads::Threads ${CMAKE_DL_LIBS})
  set_target_properties(${name} PROPERTIES CXX_VISIBILITY_PRESET hidden)
  # A library with one of GCC's unique symbols is never unloaded.
  target_compile_options(${name} PRIVATE $<$<CXX_COMPILER_ID:GNU>:-fno-gnu-unique>)
endfunction()

add_plug_in(thalweg_serial_plug_in)
add_plug_in(thalweg_threaded_plug_in)
target_compile_definitions(thalweg_threaded_plug_in PRIVATE THALWEG_USE_THREADS)

function(add_host name)
  add_executable(thalweg_${name} host.cpp)
  target_compile_features(thalweg_${name} PRIVATE cxx_std_17)
  target_compile_options(thalweg_${name} PRIVATE ${THALWEG_WARNINGS})
  target_link_libraries(thalweg_${name} PRIVATE
    doctest::doctest Threads::Threads ${CMAKE_DL_LIBS} ${ARGN})
  add_test(NAME ${name} COMMAND thalweg_${name})
  set_property(TEST ${name} PROPERTY ENVIRONMENT
    THALWEG_SERIAL=$<TARGET_FILE:thalweg_serial_plug_in>
    THALWEG_THREADED=$<TARGET_FILE:thalweg_threaded_plug_in>)
endfunction()

add_host(plain_host)
if(TARGET OpenMP::OpenMP_CXX)
  add_host(openmp_host OpenMP::OpenMP_CXX)
endif()
