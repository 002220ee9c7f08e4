// The sparse layouts and their product kernels.

#include "thalweg/linear/compiled.hpp"

namespace thalweg::detail {
THALWEG_DETAIL_FOR_REALS(THALWEG_DETAIL_LAYOUTS, )
}  // namespace thalweg::detail
