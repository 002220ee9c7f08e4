// Dense and sparse operators, with the checks on their input.

#include "thalweg/linear/compiled.hpp"

namespace thalweg::detail {
THALWEG_DETAIL_FOR_SCALARS(THALWEG_DETAIL_OPERATORS, )
}  // namespace thalweg::detail
