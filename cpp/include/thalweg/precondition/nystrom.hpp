#pragma once

// The low-rank preconditioner.

#include <optional>

#include "thalweg/core/types.hpp"

namespace thalweg {

/// A low-rank matrix plus a diagonal, for a spectrum that falls quickly to a floor, as that of a
/// kernel matrix with noise does. It also works matrix-free.
struct Nystrom {
  static constexpr const char* name = "nystrom";

  /// By default a dense matrix gets what it needs, up to a tenth of its rows. Any other operator
  /// gets 100, and the set-up takes that many products.
  std::optional<Index> rank = std::nullopt;
};

namespace detail {
template <class Visit>
void for_each_option(Nystrom& options, const Visit& visit) {
  visit("rank", options.rank);
}
}  // namespace detail

}  // namespace thalweg

#ifdef THALWEG_DETAIL_DEFINITIONS

#include <algorithm>
#include <memory>

#include "thalweg/precondition/low_rank.hpp"

namespace thalweg::detail {

/// A tenth of the rows costs about a tenth of a factorisation.
inline Index most_pivots(Index n) { return std::min(n, std::max<Index>(n / 10, 32)); }

/// Doubles the rank up to `most`, or until is_done(rounds, the remainder of the round before).
template <class Real, class IsDone>
PivotedRounds pivot_in_rounds(LocalMatrix<Real>& a, Index most, const IsDone& is_done) {
  constexpr int doublings = 3;
  PivotedRounds rounds(*as<DenseEntries>(a), safe_diagonal(a.size(), a.diagonal()));
  for (int left = doublings; left >= 0; --left) {
    const double before = rounds.remainder();
    rounds.grow_to(ceil_div(most, Index{1} << left));
    if (left < doublings && is_done(rounds, before)) break;
  }
  return rounds;
}

/// CG then takes about ten iterations. A first few pivots may be far apart, and so look like noise.
inline bool leaves_only_noise(const PivotedRounds& rounds) {
  return rounds.spread() < 1.2 && rounds.remainder() < 0.1;
}

/// Applies the inverse by Woodbury's formula: W (I - L (I + L'L)^-1 L') W, once D is scaled to I.
template <class Real>
class NystromPreconditioner final : public BatchPreconditioner<Real> {
 public:
  NystromPreconditioner(Operator<Real>& a, Nystrom options)
      : NystromPreconditioner(approximate(a, options), options) {}

  explicit NystromPreconditioner(LowRank found, Nystrom options = {})
      : BatchPreconditioner<Real>(PreconditionerTraits<Real>::strong(Nystrom::name)),
        options_(options) {
    adopt(std::move(found));
  }

  LaneSums apply_batch(const Real* r, Real* z, Index width) override {
    const Index n = weights_.size();
    const Index rank = sketch_.rank;
    for (Index lane = 0; lane < width; ++lane) {
      for (Index i = 0; i < n; ++i) y_[i] = weights_[i] * r[width * i + lane];
      sketch_.l.project(rank, y_.data(), along_.data());
      solve_panel_forward(rank, rank, inner_.data(), along_.data());
      solve_panel_backward(rank, rank, inner_.data(), along_.data());
      sketch_.l.add_to(rank, -1, along_.data(), y_.data());
      for (Index i = 0; i < n; ++i) z[width * i + lane] = static_cast<Real>(weights_[i] * y_[i]);
    }
    return batch_dot(n, width, r, z);
  }

  void update(Operator<Real>& a) override { adopt(approximate(a, options_)); }

 private:
  static constexpr Index default_products = 100;

  static LowRank approximate(Operator<Real>& a, Nystrom options) {
    require(&a.space() == &local_space(),
            "preconditioner 'nystrom' cannot take a matrix-free operator on several ranks");
    const Index n = a.size();
    const bool is_dense = as<DenseEntries>(a) != nullptr;
    const Index rank =
        std::min(n, options.rank.value_or(is_dense ? most_pivots(n) : default_products));
    require_memory(16 * static_cast<double>(n + 4 * rank) * static_cast<double>(rank),
                   "preconditioner 'nystrom'", n, "give it a lower rank");
    if (n == 0) return {};
    if (!is_dense) return sketch_by_products(a, rank);
    const auto is_done = [&](const PivotedRounds& rounds, double /*before*/) {
      return !options.rank && leaves_only_noise(rounds);
    };
    return pivot_in_rounds(matrix_for(a, Nystrom::name), rank, is_done).take();
  }

  void adopt(LowRank found) {
    sketch_ = std::move(found.sketch);
    weights_ = std::move(found.scale);
    const Index n = weights_.size();
    // With less in D, the formula would cancel to rounding errors.
    const double least = std::max(1e-13 * static_cast<double>(n), 8 * epsilon<Real>);
    y_ = std::move(found.rest);
    for (Index i = 0; i < n; ++i) weights_[i] *= y_[i] = 1 / std::sqrt(std::max(least, y_[i]));
    for (Index k = 0; k < sketch_.rank; ++k) weigh(n, y_.data(), sketch_.l[k], sketch_.l[k]);
    inner_ = sketch_.gram();
    for (Index k = 0; k < sketch_.rank; ++k) inner_[k * sketch_.rank + k] += 1;
    if (!factorise_panel(sketch_.rank, sketch_.rank, inner_.data(), sketch_.rank)) sketch_.rank = 0;
    along_.resize(sketch_.rank);
  }

  Nystrom options_;
  Sketch sketch_;
  Buffer<double> weights_;
  Buffer<double> inner_;  ///< The factor of I + L'L.
  Buffer<double> y_;
  Buffer<double> along_;
};

template <class Real>
Recipe<Real> recipe_for(Nystrom options) {
  require(options.rank.value_or(1) >= 1, "rank must be at least 1");
  return {
      [=](Operator<Real>& a) { return std::make_unique<NystromPreconditioner<Real>>(a, options); }};
}

}  // namespace thalweg::detail

#endif
