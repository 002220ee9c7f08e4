// The built-in preconditioners and the automatic choice, on one process and on many.

#include "thalweg/distributed/recipe.hpp"
#include "thalweg/linear/compiled.hpp"

namespace thalweg::detail {
THALWEG_DETAIL_FOR_REALS(THALWEG_DETAIL_PRECONDITIONERS, )
template Recipe<double> distribute(const Communicator&, Recipe<double>, Operator<double>&);
template Recipe<float> distribute(const Communicator&, Recipe<float>, Operator<float>&);
}  // namespace thalweg::detail
