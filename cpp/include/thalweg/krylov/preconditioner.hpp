#pragma once

// What CG asks of a preconditioner, and the further interfaces that some of them offer.

#include <cstdint>

#include "thalweg/operators/operator.hpp"
#include "thalweg/runtime/simd.hpp"

namespace thalweg::detail {

enum class PreconditionerForm : std::uint8_t {
  diagonal,  ///< CG folds it into its own passes.
  fixed,
  varying,  ///< The user's code, which may differ from call to call and so needs flexible CG.
};

template <class Real>
struct PreconditionerTraits {
  const char* name;
  PreconditionerForm form = PreconditionerForm::fixed;
  bool is_normalised = false;     ///< It scales the spectrum to about 1.
  bool is_costly = false;         ///< A test of the residual pays if it saves the last application.
  const Real* weights = nullptr;  ///< Of a diagonal one; null for the identity.
  double shift = 0;  ///< The share by which it enlarged the diagonal of A, to avoid a breakdown.

  /// For one that comes close to the inverse of A, at the cost of several products.
  static PreconditionerTraits strong(const char* name) {
    return {name, PreconditionerForm::fixed, true, true};
  }
};

template <class Real>
class Factorisation;

/// The operator z = M^-1 r.
template <class Real>
class Preconditioner : Pinned {
 public:
  using Traits = PreconditionerTraits<Real>;

  explicit Preconditioner(Traits traits) : traits_(traits) {}
  virtual ~Preconditioner() = default;

  [[nodiscard]] const Traits& traits() const { return traits_; }

  /// Returns r'z over this process's entries.
  virtual double apply(const Real* r, Real* z) = 0;

  /// Follows new values in the operator, whose pattern is as before.
  virtual void update(Operator<Real>& /*a*/) {}

  /// Null unless it is a complete factorisation.
  virtual Factorisation<Real>* factorisation() { return nullptr; }

 protected:
  Traits traits_;
};

/// One that also takes `lanes` interleaved vectors.
template <class Real>
class BatchPreconditioner : public Preconditioner<Real> {
 public:
  using Preconditioner<Real>::Preconditioner;

  /// `width` is 1 or `lanes`.
  virtual LaneSums apply_batch(const Real* r, Real* z, Index width) = 0;

  double apply(const Real* r, Real* z) override { return apply_batch(r, z, 1)[0]; }
};

/// M^-1 = WCW, where W is diagonal and C works on a batch in single precision. A batch is bound by
/// the traffic of its vectors, so CG folds W and the conversions into its own passes.
template <class Real>
class SinglePrecisionCore : Pinned {
 public:
  struct Ports {
    const Real* weights;
    double unit;  ///< The input of C is Wr / unit.
    float* input;
    const float* output;
  };

  virtual ~SinglePrecisionCore() = default;

  virtual Ports ports() = 0;

  /// Applies C, and returns input'output.
  virtual LaneSums apply_core() = 0;
};

struct FactorSize {
  double flops;
  double nonzeros;
};

/// A complete factorisation.
template <class Real>
class Factorisation : Pinned {
 public:
  virtual ~Factorisation() = default;

  [[nodiscard]] virtual const Real* inverse_pivots() const = 0;

  [[nodiscard]] virtual FactorSize size() const = 0;

  /// Whether it is that of A itself, to the precision of the vectors.
  [[nodiscard]] virtual bool is_exact() const = 0;

  /// Whether it is held in single precision.
  [[nodiscard]] virtual bool is_rounded() const = 0;

  /// Tells the next update how many solves will share it.
  virtual void expect_solves(double solves) = 0;

  /// Whether it showed that A is not positive semidefinite.
  [[nodiscard]] virtual bool proves_indefinite() const = 0;
};

}  // namespace thalweg::detail
