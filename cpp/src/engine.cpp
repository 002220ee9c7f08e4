// The recurrences and their drivers.

#include "thalweg/linear/compiled.hpp"

namespace thalweg::detail {
THALWEG_DETAIL_FOR_REALS(THALWEG_DETAIL_ENGINE, )
}  // namespace thalweg::detail
