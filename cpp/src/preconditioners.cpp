// The built-in preconditioners and the automatic choice.

#include "thalweg/linear/compiled.hpp"

namespace thalweg::detail {
THALWEG_DETAIL_FOR_REALS(THALWEG_DETAIL_PRECONDITIONERS, )
}  // namespace thalweg::detail
