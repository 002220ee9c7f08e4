#pragma once

#include <algorithm>
#include <functional>
#include <optional>
#include <stdexcept>

#include "thalweg/kernels/batches.hpp"
#include "thalweg/kernels/renumber.hpp"
#include "thalweg/kernels/vectors.hpp"

namespace thalweg::detail {

/// A symmetric linear map, as CG sees it. Vectors hold size() reals.
template <class Real>
class Operator : Pinned {
 public:
  explicit Operator(Index size) : size_(size) {}
  virtual ~Operator() = default;

  [[nodiscard]] Index size() const { return size_; }

  /// y = Ax. Returns x'y over this process's entries.
  virtual double apply(const Real* x, Real* y) = 0;

  /// The same, but the operator may point `y` at a result of its own instead of copying that. It
  /// stays valid until the next call of this function.
  virtual double apply_or_lend(const Real* x, Real* room, const Real*& y) {
    y = room;
    return apply(x, room);
  }

  /// r = b - Ax, by which success is judged. A stored matrix uses every entry as the caller gave
  /// it, where apply() may read only one triangle, and sums in double precision.
  virtual void residual(const Real* b, const Real* x, Real* r) {
    apply(x, r);
    combine(size_, 1.0, b, -1.0, r, r);
  }

  /// The entries that one product reads, or 0 if it runs the user's code.
  [[nodiscard]] virtual Index work() const { return 0; }

  /// Null if only the product is known.
  [[nodiscard]] virtual const Real* diagonal() const { return nullptr; }

  [[nodiscard]] virtual bool has_diagonal() const { return diagonal() != nullptr; }

  /// For a stored matrix: its real form in double precision, with a symmetric pattern.
  virtual CsrView<double> entries() {
    throw std::logic_error("a matrix-free operator has no entries");
  }

  /// A dense matrix can also give that form as size() x size() values.
  [[nodiscard]] virtual bool is_dense() const { return false; }
  virtual void copy_dense(double* /*values*/) const {}

  /// 2 for a complex matrix.
  [[nodiscard]] virtual Index reals_per_unknown() const { return 1; }

  [[nodiscard]] virtual const Space& space() const { return local_space(); }

  /// The square block of the unknowns that this process holds.
  virtual Operator& local_block() { return *this; }

  /// apply() for one vector or, if takes_batches(), for `lanes` of them.
  virtual LaneSums apply_batch(const Real* x, Real* y, Index /*width*/) { return {apply(x, y)}; }
  [[nodiscard]] virtual bool takes_batches() const { return false; }

  /// For a batch, if takes_batches(): apply() to vectors stored in single precision, and residual()
  /// with b in r on entry.
  virtual LaneSums apply_widening(const float* /*x*/, Real* /*y*/) { refuse_batch(); }
  virtual void batch_residual(const Real* /*x*/, Real* /*r*/) { refuse_batch(); }

  /// A forecast of the products still to come, so that a faster layout is built only if it pays.
  virtual void expect_products(double /*count*/) {}

  /// Renumbers the unknowns if that speeds up products. All vectors then use the new numbers.
  virtual void improve_locality() {}
  [[nodiscard]] virtual const Numbering* numbering() const { return nullptr; }

  /// Reuses what an earlier operator worked out about its pattern. False if the patterns differ.
  virtual bool inherit_analysis(Operator& /*previous*/) { return false; }

  /// The layout's name and bytes, for benchmarks and tests.
  [[nodiscard]] virtual std::pair<const char*, Index> layout() const { return {"callable", 0}; }

 private:
  [[noreturn]] static void refuse_batch() {
    throw std::logic_error("this operator takes no batches");
  }

  Index size_;
};

/// What CG expects to have left to do.
struct Forecast {
  double iterations;       ///< At its recent pace; 0 before it has one.
  double gain_left;        ///< The logarithm of the factor by which the residual must still fall.
  double most_iterations;  ///< What the limit allows.
  double solves;           ///< How many solves like this one will share a set-up.
};

/// M^-1 = WCW, where W is diagonal and C works on a batch in single precision. A batch is bound by
/// the traffic of its vectors, so CG folds W and the conversions into its own passes.
template <class Real>
struct SinglePrecisionForm {
  const Real* weights;
  double unit;  ///< The input of C is Wr / unit.
  float* input;
  const float* output;
  std::function<LaneSums()> apply;  ///< Returns input'output.
};

/// The operator z = M^-1 r.
template <class Real>
class Preconditioner : Pinned {
 public:
  virtual ~Preconditioner() = default;

  [[nodiscard]] virtual const char* name() const = 0;

  /// Returns r'z over this process's entries.
  virtual double apply(const Real* r, Real* z) { return apply_batch(r, z, 1)[0]; }

  /// The same for one vector or, if takes_batches(), for `lanes` of them.
  virtual LaneSums apply_batch(const Real* r, Real* z, Index width) = 0;
  [[nodiscard]] virtual bool takes_batches() const { return !runs_user_code(); }

  virtual std::optional<SinglePrecisionForm<Real>> single_precision_form() { return std::nullopt; }

  /// A diagonal preconditioner is folded into CG's own passes. Its weights are null for I.
  [[nodiscard]] virtual bool is_diagonal() const { return false; }
  [[nodiscard]] virtual const Real* weights() const { return nullptr; }

  /// The user's code may differ from call to call, which needs flexible CG.
  [[nodiscard]] virtual bool runs_user_code() const { return false; }

  /// Whether it scales the spectrum to about 1.
  [[nodiscard]] virtual bool is_normalised() const { return is_costly(); }

  /// Whether it is worth a test of the residual to save its last application.
  [[nodiscard]] virtual bool is_costly() const { return false; }

  /// Null unless it is a complete factorisation.
  [[nodiscard]] virtual const Real* inverse_pivots() const { return nullptr; }

  /// Whether its set-up showed that A is not positive semidefinite.
  [[nodiscard]] virtual bool proves_indefinite() const { return false; }

  /// Turns into a stronger preconditioner if that will pay, and says whether it did.
  virtual bool improve(const Forecast& /*forecast*/) { return false; }
  [[nodiscard]] virtual bool may_improve() const { return false; }

  /// Follows new values in the operator, whose pattern is as before.
  virtual void update(Operator<Real>& /*a*/) {}
};

template <class Real>
class IdentityPreconditioner final : public Preconditioner<Real> {
 public:
  explicit IdentityPreconditioner(Index size) : size_(size) {}

  [[nodiscard]] const char* name() const override { return "none"; }
  double apply(const Real* r, Real* z) override { return rescale(size_, 1.0, r, z); }
  LaneSums apply_batch(const Real* r, Real* z, Index width) override {
    copy(width * size_, r, z);
    return batch_dot(size_, width, r, z);
  }
  [[nodiscard]] bool is_diagonal() const override { return true; }

 private:
  Index size_;
};

/// Wraps a callable (const Real* x, Real* y) -> void.
template <class Real, class Apply>
class CallableOperator final : public Operator<Real> {
 public:
  CallableOperator(Index size, Apply apply) : Operator<Real>(size), apply_(std::move(apply)) {}

  double apply(const Real* x, Real* y) override {
    apply_(x, y);
    return dot(this->size(), x, y);
  }

 private:
  Apply apply_;
};

}  // namespace thalweg::detail
