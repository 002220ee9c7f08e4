// The Cholesky factor that users hold.

#include "thalweg/direct/exact_factor.hpp"

namespace thalweg::detail {
template class ExactFactor<double>;
template class ExactFactor<float>;
template class ExactFactor<std::complex<double>>;
template class ExactFactor<std::complex<float>>;
}  // namespace thalweg::detail
