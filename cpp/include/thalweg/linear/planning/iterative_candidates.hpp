#pragma once

// The iterative choices for a sparse matrix: Jacobi, incomplete Cholesky and multigrid.

#include <algorithm>
#include <optional>

#include "thalweg/linear/planning/candidates.hpp"
#include "thalweg/linear/planning/costs.hpp"
#include "thalweg/precondition/incomplete_cholesky.hpp"
#include "thalweg/precondition/jacobi.hpp"

namespace thalweg::detail {

template <class Real>
class IterativeCandidates : public Candidates<Real> {
  using Kind = PreconditionerKind;

 public:
  void follow(Operator<Real>& /*a*/) override {
    sample_.reset();
    jacobi_ = {};
    suits_single_precision_ = true;
  }

  [[nodiscard]] double step(Kind kind) const override {
    switch (kind) {
      case Kind::ic: return costs::ic_iteration(size());
      case Kind::amg: return costs::amg_iteration(size());
      default: return costs::jacobi_iteration({size().rows, words_in_product()});
    }
  }

  [[nodiscard]] double set_up(Kind kind, double /*solves*/) const override {
    switch (kind) {
      case Kind::ic: return costs::ic_set_up(size());
      case Kind::amg: return costs::amg_set_up(size());
      default: return 0;
    }
  }

  PredictedRate predict(Kind current, const WorkEstimate& work) final {
    if (current == Kind::ic && explains_ic_) return {0, ic_share_of_iterations() * jacobi_.least};
    if (current != Kind::jacobi) return {};
    const costs::Size a = size();
    if (a.entries + 3 * a.rows <= least_work_to_predict) return {};
    // Patches cost a few products at first, and larger ones are tried as a run grows long.
    if (const double products = 2 + work.done / 8; products >= 3 * products_on_patches_) {
      products_on_patches_ = products;
      const double condition = sample().is_dominant() ? 0 : least_condition(products);
      jacobi_.least = std::max(jacobi_.least, costs::iterations_per_gain(condition));
    }
    if (work.done > 0 || !sample().is_balanced()) return jacobi_;
    // However small the separators are, the margin of the rows bounds the iterations.
    const double most = costs::jacobi_iterations_per_gain(sample(), a.rows, 0);
    if (work.solves * work.gain * most * step(Kind::jacobi) < costs::amg_set_up(a)) return jacobi_;
    jacobi_.likely = costs::jacobi_iterations_per_gain(sample(), a.rows, factor_flops());
    if (sample().positive_links == 0)
      jacobi_.likely = std::max(jacobi_.likely, std::min(graph_over_patch * jacobi_.least, most));
    return jacobi_;
  }

  CandidateList list(Kind current, const WorkEstimate& work, double staying) final {
    CandidateList offers;
    // No set-up takes less than this.
    if (staying <= costs::assembly(size())) return offers;
    if (current != Kind::cholesky) add_cholesky(work, offers);
    if (staying <= costs::ic_set_up(size())) return offers;
    if (current != Kind::amg) add_multigrid(work, work.done * step(current), offers);
    if (current == Kind::jacobi) add_incomplete_cholesky(work, offers);
    return offers;
  }

 protected:
  /// Bytes for each entry and each row of A, at the peak of a set-up.
  static constexpr costs::Stage ic_memory{0, 60, 30};
  static constexpr costs::Stage amg_memory{0, 200, 60};

  [[nodiscard]] virtual costs::Size size() const = 0;
  [[nodiscard]] virtual double words_in_product() const { return size().entries; }
  virtual RowSample take_sample() = 0;
  /// A lower bound on 1 / lambda, for the least eigenvalue under Jacobi, at the cost of this many
  /// products.
  virtual double least_condition(double /*products*/) { return 0; }
  virtual void add_cholesky(const WorkEstimate& /*work*/, CandidateList& /*offers*/) const {}

  // These are asked only once there is a sample.

  [[nodiscard]] virtual bool has_room_for(Kind kind) const = 0;

  /// A forecast for a Cholesky factor, which tells the size of the separators.
  virtual double factor_flops() = 0;

  /// The share of incomplete Cholesky's gain that borders between processes undo.
  [[nodiscard]] virtual double ic_loss() const { return 0; }

  /// Multigrid holds the roots of the ratios between diagonal entries as floats. If they do not
  /// fit, it is no longer offered.
  bool suits_multigrid(StoredOperator<Real>& a) {
    constexpr double widest_spread = 1e50;
    const double spread =
        a.space().largest(max_abs(a.size(), a.diagonal())) *
        a.space().largest(max_abs(a.size(), JacobiPreconditioner<Real>(a).traits().weights));
    return suits_single_precision_ = spread <= widest_spread;
  }

 private:
  /// A smaller matrix is solved too soon to repay measuring it before the first step.
  static constexpr double least_work_to_predict = 50'000;
  /// A graph takes at least about this many times the iterations of a patch that is held at its
  /// rim. That shows weakly linked communities, which its separators do not.
  static constexpr double graph_over_patch = 5;
  /// The iterations that a slowing run has left are forecast to about this factor.
  static constexpr double uncertainty = 3;
  static constexpr double uncertainty_if_explained = 1.25;

  const RowSample& sample() {
    if (!sample_) sample_ = take_sample();
    return *sample_;
  }

  double ic_share_of_iterations() {
    return ic_loss() + (1 - ic_loss()) * costs::ic_share_of_iterations(sample());
  }

  void add_multigrid(const WorkEstimate& work, double spent, CandidateList& offers) {
    const double cycles = work.gain * costs::cycles_per_gain(sample());
    const Candidate amg{Kind::amg, 0, set_up(Kind::amg, 1), step(Kind::amg),
                        std::min(cycles, costs::cycles_if_unsuited)};
    // Where it is not expected to work, only what has been spent justifies a try.
    const bool is_justified = cycles < infinity || spent > amg.price(work);
    if (is_justified && suits_single_precision_ && has_room_for(Kind::amg)) offers.push_back(amg);
  }

  /// Its set-up is lost if a stronger method is needed after all, so those must be out of reach:
  /// further if the forecast rests on the run alone.
  void add_incomplete_cholesky(const WorkEstimate& work, CandidateList& offers) {
    const Candidate ic{Kind::ic, 0, set_up(Kind::ic, 1), step(Kind::ic),
                       ic_share_of_iterations() * work.iterations};
    explains_ic_ = 2 * jacobi_.least * work.gain > work.iterations;
    const double margin =
        explains_ic_ || sample().is_averaging ? uncertainty_if_explained : uncertainty;
    const auto is_out_of_reach = [&](const Candidate& stronger) {
      return stronger.price(work) > margin * ic.price(work);
    };
    if (std::all_of(offers.begin(), offers.end(), is_out_of_reach) && has_room_for(Kind::ic))
      offers.push_back(ic);
  }

  std::optional<RowSample> sample_;
  PredictedRate jacobi_;
  double products_on_patches_ = 0;
  bool explains_ic_ = false;  ///< Whether `jacobi_` is the reason for incomplete Cholesky.
  bool suits_single_precision_ = true;
};

}  // namespace thalweg::detail
