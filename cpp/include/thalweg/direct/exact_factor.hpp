#pragma once

// The Cholesky factor that both languages offer to users.

#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "thalweg/core/status.hpp"
#include "thalweg/direct/sweeps.hpp"
#include "thalweg/kernels/csr.hpp"
#include "thalweg/operators/given_matrix.hpp"

namespace thalweg::detail {

template <class Real>
class SparseCholesky;
template <class Scalar>
class HermitianRows;

/// Vectors whose entry i of vector k is data[i * step + k * stride].
template <class Scalar>
struct StridedColumns {
  Scalar* data;
  Index step;
  Index stride;

  /// The same in the real form, where each complex entry is two.
  [[nodiscard]] auto& real_entry(Index i, Index k) const {
    constexpr Index parts = reals_in<std::remove_const_t<Scalar>>;
    return as_reals(data + i / parts * step + k * stride)[i % parts];
  }
};

/// How a factorisation ended. `converged` is the only success.
template <class Scalar>
struct FactorReport {
  Status status = Status::stopped;
  std::string message = "the matrix has not been factorised";
  std::vector<Scalar> direction;  ///< For not_positive_definite, with v'Av <= 0 up to rounding.

  [[nodiscard]] bool success() const { return status == Status::converged; }
};

/// P (A + shift I) P' = LL' in the precision of A, with its own copy of A. A complex matrix is
/// factorised in its real form, and a dense one as a single front. The const members need a
/// successful factorisation, and several threads may call them at once.
///
/// A program that links thalweg::compiled does not read exact_factor_definitions.hpp.
template <class Scalar>
class ExactFactor : Pinned {
 public:
  using Real = RealOf<Scalar>;
  using Wide = Widened<Scalar>;

  ExactFactor();
  ~ExactFactor();

  /// Orders and analyses the entries that count and their mirrors, and looks at no value.
  void analyse(const GivenMatrix<Scalar>& given);

  /// Keeps the analysis if the entries lie within the analysed pattern. Throws if the matrix is not
  /// Hermitian, and returns a message if it is not finite; either leaves the factor as it was.
  [[nodiscard]] std::optional<std::string> factorise(const GivenMatrix<Scalar>& given,
                                                     double shift);

  /// Takes that message as the report.
  void invalidate(std::string message) { report_ = {Status::non_finite, std::move(message), {}}; }

  [[nodiscard]] const FactorReport<Scalar>& report() const { return report_; }

  /// A on the analysed pattern; if it is dense, its upper triangle.
  [[nodiscard]] CsrView<Scalar> matrix() const { return a_.view(); }
  [[nodiscard]] bool is_dense() const { return is_dense_; }
  [[nodiscard]] double shift() const { return shift_; }
  [[nodiscard]] Index size() const { return a_.rows; }

  /// The unknown of A that is eliminated k-th. It needs only the analysis.
  [[nodiscard]] Index unknown_at(Index k) const;

  /// `x` may be `b`.
  void solve(Sweeps sweeps, Index count, StridedColumns<const Wide> b,
             StridedColumns<Wide> x) const;

  [[nodiscard]] double log_determinant() const;
  void inverse_diagonal(Real* diagonal) const;

  /// The rows of the inverse, on the analysed pattern.
  [[nodiscard]] Csr<Scalar> selected_inverse() const;

  /// The columns of L, without its zeros.
  [[nodiscard]] Csr<Scalar> columns_of_l() const;

 private:
  static constexpr Index parts = reals_in<Scalar>;

  void adopt(HermitianRows<Scalar> rows);
  FactorReport<Scalar> eliminate();
  FactorReport<Scalar> test_for_singularity();
  FactorReport<Scalar> failure_along(const std::string& reason, const Buffer<double>& v) const;
  Buffer<double> direction_of(Index unknown);

  Csr<Scalar> a_{0, 0};
  bool is_dense_ = false;
  double shift_ = 0;
  std::unique_ptr<SparseCholesky<Real>> factor_;
  FactorReport<Scalar> report_;
  mutable std::mutex space_mutex_;  ///< The inverse is computed in the work space of the factor.
};

}  // namespace thalweg::detail

#ifdef THALWEG_DETAIL_DEFINITIONS
#include "thalweg/direct/exact_factor_definitions.hpp"
#endif

#ifdef THALWEG_DETAIL_BUILDING
namespace thalweg::detail {
extern template class ExactFactor<double>;
extern template class ExactFactor<float>;
extern template class ExactFactor<std::complex<double>>;
extern template class ExactFactor<std::complex<float>>;
}  // namespace thalweg::detail
#endif
