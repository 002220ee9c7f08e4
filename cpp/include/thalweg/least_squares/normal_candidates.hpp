#pragma once

// The planner's choices for a least-squares problem: an orthogonal factor of A, or what A'A offers.

#include <algorithm>
#include <memory>
#include <optional>

#include "thalweg/direct/orthogonal_factor.hpp"
#include "thalweg/least_squares/design.hpp"
#include "thalweg/linear/planning/candidates.hpp"

namespace thalweg::detail {

/// The Cholesky factor of A'A + damp^2 I, but from an orthogonal factorisation of A. CG then loses
/// no more digits than A's own condition number costs (Björck, Linear Algebra Appl. 88, 1987).
class OrthogonalPreconditioner final : public Preconditioner<double> {
 public:
  /// Infinite if the factor would not fit in memory.
  static double time_to_build(const Design& a) {
    // Its products are with one vector at a time.
    constexpr double slower = 6;
    const auto entries = static_cast<double>(std::min(a.rows(), a.cols()) * a.cols());
    return fits_in_memory(40 * entries)
               ? slower * costs::per_flop * OrthogonalFactor<-1>::flops(a.rows(), a.cols())
               : infinity;
  }

  /// Without damping, the columns are scaled to length 1 by the inverse squares in `weights`.
  OrthogonalPreconditioner(const StoredDesign& a, double damp, const double* weights)
      : Preconditioner(Traits::strong(Cholesky::name)), factors_(a.cols()), damping_(square(damp)) {
    for (Index j = 0; j < a.cols(); ++j) factors_[j] = damp > 0 ? 1 : std::sqrt(weights[j]);
    factor_.factorise(a.rows(), a.cols(), [&](Index top, Index count, double* block) {
      a.write_rows(factors_.data(), top, count, block);
    });
  }

  /// It never leaves the range of A', where the solution lies if there is damping.
  [[nodiscard]] bool needs_start_in_range() const {
    return damping_ > 0 && factor_.rank() < factors_.size();
  }

  double apply(const double* r, double* z) override {
    const Index n = factors_.size();
    weigh(n, factors_.data(), r, z);
    factor_.solve(damping_, z, z);
    weigh(n, factors_.data(), z, z);
    return dot(n, r, z);
  }

 private:
  OrthogonalFactor<-1> factor_;
  Buffer<double> factors_;
  double damping_;
};

/// What can be built from a stored A, and what has been.
class NormalEquations {
 public:
  /// This share of its diagonal makes A'A definite. It stands far enough above rounding that the
  /// null space of A stays out of x, and CG makes up for it.
  static constexpr double shift_share = 1e-10;

  /// `diagonal` is that of A'A + damp^2 I, and `weights` its inverse. All are borrowed.
  NormalEquations(StoredDesign& a, double damp, const double* diagonal, const double* weights)
      : a_(a), damp_(damp), diagonal_(diagonal), weights_(weights) {}

  [[nodiscard]] const StoredDesign& design() const { return a_; }

  /// An iteration under a diagonal preconditioner.
  [[nodiscard]] double step() const { return a_.time_to_iterate(); }

  double time_to_form() {
    if (!time_to_form_) time_to_form_ = a_.time_to_form();
    return *time_to_form_;
  }

  /// A wide A has an orthogonal factor of its own size, which may be far less than that of A'A.
  bool prefers_orthogonal_factor() {
    return a_.rows() < a_.cols() &&
           (a_.is_dense() || OrthogonalPreconditioner::time_to_build(a_) < time_to_form());
  }

  Operator<double>& form() {
    Buffer<double> shifts(a_.cols());
    for (Index j = 0; j < shifts.size(); ++j)
      shifts[j] = diagonal_[j] > 0 ? square(damp_) + shift_share * diagonal_[j] : 1;
    normal_ = a_.normal_matrix(shifts.data());
    return *normal_;
  }

  /// It is the last resort, which the caller must keep.
  PreconditionerPointer<double> orthogonal_factor() {
    auto factor = std::make_unique<OrthogonalPreconditioner>(a_, damp_, weights_);
    orthogonal_ = factor.get();
    return factor;
  }

  /// Null until that is built.
  [[nodiscard]] const OrthogonalPreconditioner* orthogonal() const { return orthogonal_; }

 private:
  StoredDesign& a_;
  double damp_;
  const double* diagonal_;
  const double* weights_;
  std::optional<double> time_to_form_;
  OperatorPointer<double> normal_;
  const OrthogonalPreconditioner* orthogonal_ = nullptr;
};

/// Until A'A is formed there is one candidate, a factor. From then on they are those of A'A.
template <class Real>
class NormalCandidates final : public Candidates<Real> {
  using Kind = PreconditionerKind;

 public:
  /// A factor also shows what a small residual hides, so one that takes no longer counts as free.
  static constexpr double negligible_time = 3e6;

  NormalCandidates(NormalEquations& equations, Recipe<Real> automatic)
      : equations_(equations), automatic_(std::move(automatic)) {}

  [[nodiscard]] double step(Kind kind) const override {
    return formed_ ? formed_->step(kind) + dearer_product() : equations_.step();
  }

  /// A never changes.
  [[nodiscard]] double set_up(Kind /*kind*/, double /*solves*/) const override { return 0; }

  PredictedRate predict(Kind current, const WorkEstimate& work) override {
    return formed_ ? formed_->predict(current, work) : PredictedRate{fewest_iterations / work.gain};
  }

  CandidateList list(Kind current, const WorkEstimate& work, double staying) override {
    if (!formed_) {
      const double time = time_to_factorise();
      return {{Kind::cholesky, time > negligible_time ? time : 0}};
    }
    CandidateList offers = formed_->list(current, work, staying);
    // Multigrid and a factor take too few steps for their products to decide between them.
    for (Candidate& offer : offers) offer.step += offer.kind == Kind::ic ? dearer_product() : 0;
    return offers;
  }

  PreconditionerPointer<Real> advance(Kind kind, const WorkEstimate& work,
                                      double to_beat) override {
    if (formed_) return formed_->advance(kind, work, to_beat);
    if (equations_.prefers_orthogonal_factor()) return equations_.orthogonal_factor();
    Operator<Real>& normal = equations_.form();
    if (equations_.design().is_dense() || normal.size() <= most_for_any_factor)
      return recipe_of<Real>(Cholesky{}).build(normal);
    formed_ = automatic_.candidates(normal);
    return nullptr;
  }

 private:
  /// Forming A'A pays only if something stronger is then built from it.
  static constexpr double set_up_over_forming = 3;
  /// Hardly any problem is solved in fewer by scaling alone.
  static constexpr double fewest_iterations = 20;
  /// Even a full factor of this order takes a negligible time.
  static constexpr Index most_for_any_factor = 500;

  double time_to_factorise() {
    const StoredDesign& a = equations_.design();
    if (equations_.prefers_orthogonal_factor()) return OrthogonalPreconditioner::time_to_build(a);
    return (a.is_dense() ? 1 : set_up_over_forming) * equations_.time_to_form();
  }

  /// CG multiplies by A and A', where the candidates count a product with A'A.
  [[nodiscard]] double dearer_product() const {
    return equations_.step() - formed_->step(Kind::jacobi);
  }

  NormalEquations& equations_;
  Recipe<Real> automatic_;
  std::unique_ptr<Candidates<Real>> formed_;
};

}  // namespace thalweg::detail
