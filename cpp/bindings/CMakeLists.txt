find_package(pybind11 CONFIG REQUIRED)

# Users wait for this build. Link-time optimisation and -O3 would lengthen it and gain nothing, and
# a few large units parse pybind11 less often than many.
set(linear_sources cholesky.cpp linear.cpp lstsq.cpp module.cpp)
set(nonlinear_sources methods.cpp minimize.cpp search.cpp)
pybind11_add_module(_core NO_EXTRAS ${linear_sources} ${nonlinear_sources} least_squares.cpp)
set_source_files_properties(${linear_sources} PROPERTIES UNITY_GROUP linear)
set_source_files_properties(${nonlinear_sources} PROPERTIES UNITY_GROUP nonlinear)
set_target_properties(_core PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP)

# The extension has the same options as the library, and exports none of it.
get_target_property(tuning thalweg_compiled COMPILE_OPTIONS)
target_compile_options(_core PRIVATE ${tuning})
set_target_properties(thalweg_compiled PROPERTIES CXX_VISIBILITY_PRESET hidden)
target_compile_definitions(thalweg_compiled PUBLIC EIGEN_DONT_PARALLELIZE)

target_link_libraries(_core PRIVATE thalweg::compiled)
target_compile_definitions(_core PRIVATE THALWEG_DETAIL_BUILDING)
install(TARGETS _core DESTINATION .)
