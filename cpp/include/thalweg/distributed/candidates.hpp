#pragma once

// The planner's choices for a distributed matrix.

#include <algorithm>
#include <memory>

#include "thalweg/direct/forecast.hpp"
#include "thalweg/distributed/multigrid/preconditioner.hpp"
#include "thalweg/distributed/per_process.hpp"
#include "thalweg/linear/planning/iterative_candidates.hpp"

namespace thalweg::detail {

/// Jacobi, incomplete Cholesky on each block, and multigrid. Every measurement is of the whole
/// matrix, so all processes reach the same choice.
template <class Real>
class DistributedCandidates final : public IterativeCandidates<Real> {
  using Kind = PreconditionerKind;

 public:
  explicit DistributedCandidates(Operator<Real>& a) { follow(a); }

  void follow(Operator<Real>& a) override {
    IterativeCandidates<Real>::follow(a);
    a_ = as<Partitioned<Real>>(a);
    const auto n = static_cast<double>(a.size());
    const auto work = static_cast<double>(a_->work());
    const auto [rows, all, inside] =
        a.space().template total<3>({n, work, static_cast<double>(a_->local_block().work())});
    size_ = {rows, all - 3 * rows};
    border_share_ = (all - inside) / std::max(size_.entries - rows, 1.0);
    largest_ = {a.space().largest(n), a.space().largest(work - 3 * n)};
  }

  PreconditionerPointer<Real> advance(Kind kind, const WorkEstimate& /*work*/,
                                      double /*to_beat*/) override {
    if (kind == Kind::ic)
      return std::make_unique<PerProcess<Real>>(comm(), recipe_for<Real>(IncompleteCholesky{}),
                                                *a_);
    PreconditionerPointer<Real> built;
    comm().run_guarded([&] {
      if (this->suits_multigrid(*a_))
        built = std::make_unique<DistributedAmg<Real>>(*a_, std::make_shared<Amg>(), AmgShape{});
    });
    return built;
  }

 private:
  [[nodiscard]] const Communicator& comm() const { return a_->halo().comm(); }
  [[nodiscard]] costs::Size size() const override { return size_; }

  RowSample take_sample() override {
    std::optional<RowSample> sample;
    comm().run_guarded([&] {
      sample.emplace(a_->rows());
      // Judged here, where it costs no further reductions in the iterations.
      has_room_for_ic_ = !comm().any(!fits_in_memory(this->ic_memory(largest_)));
      has_room_for_amg_ = !comm().any(!fits_in_memory(this->amg_memory(largest_)));
    });
    return *sample;
  }

  [[nodiscard]] bool has_room_for(Kind kind) const override {
    return kind == Kind::ic ? has_room_for_ic_ : has_room_for_amg_;
  }

  /// Each process extends what it sees of the graph to the whole.
  double factor_flops() override {
    if (flops_ > 0) return flops_;
    comm().run_guarded([&] {
      const CsrView<double> block = a_->rows().block;
      const double copies = size_.rows / static_cast<double>(std::max<Index>(block.rows, 1));
      flops_ = comm().largest(forecast_factor(block, copies).flops);
    });
    return flops_;
  }

  /// The factor ignores the links across borders, and with half of them gone it gains nothing.
  [[nodiscard]] double ic_loss() const override { return std::min(2 * border_share_, 1.0); }

  Partitioned<Real>* a_ = nullptr;
  costs::Size size_{};
  costs::Size largest_{};    ///< On any process.
  double border_share_ = 0;  ///< Of the links.
  double flops_ = 0;
  bool has_room_for_ic_ = false;
  bool has_room_for_amg_ = false;
};

}  // namespace thalweg::detail
