# Adds thalweg::compiled, which builds the heavy, non-generic parts once from the sources in
# `folder`. It is built, with the project's own compiler and flags, only if something links it.
function(thalweg_add_compiled_target folder)
  file(GLOB sources CONFIGURE_DEPENDS ${folder}/*.cpp)
  add_library(thalweg_compiled STATIC EXCLUDE_FROM_ALL ${sources})
  add_library(thalweg::compiled ALIAS thalweg_compiled)
  target_link_libraries(thalweg_compiled PUBLIC thalweg::thalweg)
  target_compile_definitions(thalweg_compiled PUBLIC THALWEG_COMPILED PRIVATE THALWEG_DETAIL_BUILDING)
  set_target_properties(thalweg_compiled PROPERTIES POSITION_INDEPENDENT_CODE ON)
  # The hot loops are vectorised by hand, so -O3 would lengthen the build and gain nothing.
  target_compile_options(thalweg_compiled PRIVATE
    $<$<AND:$<CONFIG:Release>,$<CXX_COMPILER_ID:GNU,Clang,AppleClang>>:-O2>
    $<$<CXX_COMPILER_ID:GNU>:-ftree-vectorize -fvect-cost-model=cheap>)
endfunction()
