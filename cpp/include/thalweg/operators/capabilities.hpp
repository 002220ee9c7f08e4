#pragma once

// What some operators can do beyond a product: a small interface each, looked up with as<>().

#include <utility>
#include <vector>

#include "thalweg/kernels/batches.hpp"
#include "thalweg/kernels/renumber.hpp"
#include "thalweg/operators/floating_parts.hpp"
#include "thalweg/operators/operator.hpp"

namespace thalweg::detail {

/// A matrix that is stored, on this process or over several. Its product runs no user code.
template <class Real>
class StoredOperator : public Operator<Real> {
 public:
  explicit StoredOperator(Index size, const Space& space = local_space())
      : Operator<Real>(size, space) {
    this->stored_ = this;
  }

  /// The entries that one product reads here; at least 1.
  [[nodiscard]] virtual Index work() const = 0;
  [[nodiscard]] virtual const Real* diagonal() const = 0;

  /// A forecast of the products still to come, so that a faster layout is built only if it pays.
  virtual void expect_products(double /*count*/) {}

  /// As residual(), summed in extended precision.
  virtual void precise_residual(const Real* b, const Real* x, Real* r) = 0;

  virtual FloatingParts find_floating_parts() = 0;

  /// See has_collinear_row(). It takes a whole row and its neighbours, and so one process.
  [[nodiscard]] virtual bool is_collinear() const { return false; }

  /// From now on, preconditioners see the matrix with these added, which make it definite.
  virtual void set_anchors(std::vector<Anchor> anchors) = 0;

  /// Makes this the symmetric stand-in of the caller's matrix, which may be null if residual()
  /// already follows that. The two agree once the `fixed` unknowns have their values.
  void stand_in_for(std::unique_ptr<StoredOperator> original, std::vector<Column> fixed) {
    original_ = std::move(original);
    fixed_ = std::move(fixed);
    is_stand_in_ = true;
  }

  [[nodiscard]] bool is_stand_in() const { return is_stand_in_; }
  [[nodiscard]] const std::vector<Column>& fixed_unknowns() const { return fixed_; }

  /// The matrix by which an answer is judged.
  StoredOperator& as_given() { return original_ ? *original_ : *this; }

 private:
  std::unique_ptr<StoredOperator> original_;
  std::vector<Column> fixed_;
  bool is_stand_in_ = false;
};

struct LayoutSummary {
  const char* name;
  Index bytes;  ///< That one product reads; 0 if not known.
};

/// A stored matrix whose entries are all on this process.
template <class Real>
class LocalMatrix : public StoredOperator<Real> {
 public:
  LocalMatrix(Index unknowns, Index reals_per_unknown)
      : StoredOperator<Real>(unknowns * reals_per_unknown), reals_per_unknown_(reals_per_unknown) {}

  /// 2 for a complex matrix.
  [[nodiscard]] Index reals_per_unknown() const { return reals_per_unknown_; }

  /// The real form of the matrix in double precision, with a symmetric pattern and the anchors.
  CsrView<double> entries() {
    if (anchors_.empty()) return plain_entries();
    if (anchored_.offsets.empty()) anchored_ = with_anchors(plain_entries(), anchors_);
    return anchored_.view();
  }

  void set_anchors(std::vector<Anchor> anchors) final { anchors_ = std::move(anchors); }

  [[nodiscard]] virtual LayoutSummary layout() const = 0;

  /// Without the anchors.
  virtual CsrView<double> plain_entries() = 0;

  [[nodiscard]] const std::vector<Anchor>& anchors() const { return anchors_; }

 private:
  Index reals_per_unknown_;
  std::vector<Anchor> anchors_;
  Csr<double> anchored_;
};

class DenseEntries : Pinned {
 public:
  virtual ~DenseEntries() = default;

  /// Writes row[j] = A(i, j) for j in [begin, end), in the real form and with the anchors. Threads
  /// may call it at once.
  virtual void copy_row(Index i, Index begin, Index end, double* row) const = 0;
};

/// Products with `lanes` interleaved vectors. Each returns x'y for each vector.
template <class Real>
class BatchOperator : Pinned {
 public:
  virtual ~BatchOperator() = default;

  virtual LaneSums apply_batch(const Real* x, Real* y) = 0;

  /// For vectors that are stored in single precision. The arithmetic stays in Real.
  virtual LaneSums apply_widening(const float* x, Real* y) = 0;

  /// As Operator::residual, with b in r on entry.
  virtual void batch_residual(const Real* x, Real* r) = 0;
};

/// A sparse matrix, whose analysis can serve the next one with the same pattern.
template <class Real>
class ReusableAnalysis : Pinned {
 public:
  virtual ~ReusableAnalysis() = default;

  /// False if the patterns differ.
  virtual bool inherit_analysis(Operator<Real>& previous) = 0;
};

/// A matrix that can renumber its unknowns to speed up products. Vectors then use the new numbers.
class Renumbering : Pinned {
 public:
  virtual ~Renumbering() = default;

  virtual void improve_locality() = 0;
  [[nodiscard]] virtual const Numbering& numbering() const = 0;
};

/// The entries that one product reads, or 0 if it runs the user's code.
template <class Real>
Index work_of(const Operator<Real>& a) {
  return a.stored() != nullptr ? a.stored()->work() : 0;
}

/// Null if only the product is known.
template <class Real>
const Real* diagonal_of(const Operator<Real>& a) {
  return a.stored() != nullptr ? a.stored()->diagonal() : nullptr;
}

template <class Real>
bool is_stand_in(const Operator<Real>& a) {
  return a.stored() != nullptr && a.stored()->is_stand_in();
}

/// Null if the unknowns have the caller's numbers.
template <class Real>
const Numbering* numbering_of(const Operator<Real>& a) {
  const auto* matrix = as<const Renumbering>(a);
  return matrix != nullptr && !matrix->numbering().empty() ? &matrix->numbering() : nullptr;
}

template <class Real>
void expect_products(Operator<Real>& a, double count) {
  if (a.stored() != nullptr) a.stored()->expect_products(count);
}

}  // namespace thalweg::detail
