#pragma once

// Multigrid from its finest level: the scaling, the choice of modes, and the cycle's input.
// The parts below it are `template <class = void>`, so that only a program which uses multigrid
// instantiates their layouts and kernels.

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <optional>
#include <vector>

#include "thalweg/precondition/amg/coordinate_search.hpp"
#include "thalweg/precondition/amg/gauge.hpp"

namespace thalweg::detail {

template <class Real>
struct FinestLevel {
  GivenRows given;
  Index parts;      ///< The reals in an unknown.
  Index node_size;  ///< In reals.
  DomainPointer domain;
  // The rest is for the domain's own nodes.
  CsrView<double> a;
  const Real* diagonal;
  const Eigen::MatrixXd* near_null_space;  ///< Null if not given, like the next.
  const Eigen::MatrixXd* coordinates;
  Csr<double> storage = {};  ///< May hold `a`, so that it is freed early.
};

template <class Real>
class Multigrid : public BatchPreconditioner<Real>, public SinglePrecisionCore<Real> {
 public:
  using BatchPreconditioner<Real>::BatchPreconditioner;

  LaneSums apply_batch(const Real* r, Real* z, Index width) override {
    const Index n = weights_.size();
    convert_weighted(n, width, weights_.data(), 1 / unit_, r, hierarchy_->input(width));
    hierarchy_->cycle(width);
    return convert_weighted(n, width, weights_.data(), unit_, hierarchy_->output(), z, r);
  }

  typename SinglePrecisionCore<Real>::Ports ports() override {
    float* input = hierarchy_->input(lanes);
    return {weights_.data(), unit_, input, hierarchy_->output()};
  }

  LaneSums apply_core() override { return hierarchy_->cycle(lanes); }

  /// The most stored entries that one cycle reads, over all levels.
  [[nodiscard]] double cycle_entries() const { return hierarchy_->cycle_entries(); }

  /// A later call must have the same pattern.
  void set_up(FinestLevel<Real> finest) {
    hierarchy_.reset();
    const Domain& domain = *finest.domain;
    const Index n = finest.a.rows;
    Buffer<double> scale = safe_diagonal(n, finest.diagonal);
    std::optional<Buffer<double>> gauge = choose_gauge(finest);
    const bool is_scalar = finest.node_size == 1 && (finest.near_null_space == nullptr || gauge);
    const Buffer<double> diagonal = is_scalar ? Buffer<double>() : scale.clone();
    weights_.resize(n);
    parallel_ranges(n, 8 * n, [&](Index begin, Index end) {
      for (Index i = begin; i < end; ++i) {
        scale[i] = 1 / std::sqrt(scale[i]);
        weights_[i] = static_cast<Real>(!gauge || (*gauge)[i] > 0 ? scale[i] : -scale[i]);
      }
    });
    unit_ = domain.space().largest(max_abs(n, scale.data()));
    domain.extend(scale, finest.node_size);
    if (has_drifted(finest.a, scale.data(), domain.space())) {
      store_.clear();
      searched_size_ = 0;
    }
    hierarchy_ = store_.during([&](LevelStore& store) {
      if (!is_scalar) return build_blocks(finest, diagonal.data(), store);
      Grid grid{finest.a, std::move(scale), finest.domain, std::move(finest.storage)};
      if (gauge) apply_gauge(*std::exchange(gauge, {}), grid);
      return ScalarLevels<>::build(std::move(grid), store, coarsest_boost);
    });
    hierarchy_->drop_unsafe_repeats(domain.space());
  }

 private:
  /// Keeps a singular coarsest matrix from blowing up the rounding errors of CG's vectors.
  static constexpr double coarsest_boost = std::is_same_v<Real, float> ? 1e-3 : 1e-9;
  /// A scaled entry that moves by less than this rarely changes which links are strong.
  static constexpr double most_drift = 0.03;
  /// Small entries add up to strong links on coarse levels, so only one in `few_divisor` may change
  /// by more than this factor.
  static constexpr double most_factor = 2;
  static constexpr std::size_t few_divisor = 16;
  /// A smaller scaled entry is what assembly leaves of a zero.
  static constexpr double least_link = 1e-12;

  static std::optional<Buffer<double>> choose_gauge(const FinestLevel<Real>& finest) {
    if (finest.node_size > 1) return std::nullopt;
    if (const Eigen::MatrixXd* given = finest.near_null_space) {
      if (given->cols() > 1) return std::nullopt;
      return gauge_from(given->rows(), given->data(), finest.domain->space());
    }
    if (!has_positive_links(finest.given)) return std::nullopt;
    return finest.domain->find_signs(finest.a);
  }

  Hierarchy<> build_blocks(FinestLevel<Real>& finest, const double* diagonal, LevelStore& store) {
    const NodeSlots slots(finest.a.cols, finest.node_size, finest.given.numbering);
    Tiles tiles = cut_into_tiles(finest.a, slots);
    finest.storage = {};
    Modes modes = choose_modes(finest, tiles.view());
    return BlockLevels<>::build({std::move(tiles), std::move(modes), finest.domain}, slots,
                                diagonal, store, coarsest_boost);
  }

  /// A matrix is not renumbered if modes or coordinates are given.
  Modes choose_modes(const FinestLevel<Real>& finest, const TileView& a) {
    const Space& space = finest.domain->space();
    const Index parts = finest.parts;
    const Index nodes = a.pattern.rows;
    const Index n = nodes * a.height / parts;
    if (const Eigen::MatrixXd* given = finest.near_null_space)
      return real_form(n, given->cols(), parts, [&](Index i, Index k) { return (*given)(i, k); });
    if (const Eigen::MatrixXd* given = finest.coordinates) {
      Buffer<double> by_rows(given->size());
      for (Index i = 0; i < given->size(); ++i)
        by_rows[i] = (*given)(i / given->cols(), i % given->cols());
      const Modes rigid = rigid_body_modes(by_rows, given->cols(), a.height / parts, space);
      return real_form(n, rigid.count, parts, [&](Index i, Index k) { return rigid.row(i)[k]; });
    }
    if (searched_size_ != a.height) {
      const bool may_be_solid =
          parts == 1 && (a.height == 2 || a.height == 3) && moves_freely(finest.given, a.height);
      found_coordinates_ =
          may_be_solid ? CoordinateSearch<>::run(a, finest.domain, coarsest_boost) : std::nullopt;
      searched_size_ = a.height;
    }
    if (!found_coordinates_) return constant_modes(nodes, a.height, a.height);
    return rigid_body_modes(*found_coordinates_, a.height, a.height, space);
  }

  /// The store and the coordinates are kept through an update unless a sample of the scaled entries
  /// has moved.
  bool has_drifted(const CsrView<double>& a, const double* scale, const Space& space) {
    std::vector<double> sample;
    for (Index i = 0; i < a.rows; i += (a.rows / 199) | 1) {
      for (Index k = a.offsets[i]; k < std::min(a.offsets[i + 1], a.offsets[i] + 16); ++k) {
        const auto [least, most] = std::minmax(scale[i], scale[a.columns[k]]);
        sample.push_back(least * a.values[k] * most);
        sample.push_back(least * a.values[k] * least);  // This one shows a change of units.
      }
    }
    bool has_moved = sample.size() != sample_.size();
    std::size_t rescaled = 0;
    for (std::size_t k = 0; !has_moved && k < sample.size(); ++k) {
      const auto [least, most] = std::minmax({std::abs(sample[k]), std::abs(sample_[k])});
      has_moved = !(std::abs(sample[k] - sample_[k]) <= most_drift);
      rescaled += most > most_factor * least && most > least_link ? 1 : 0;
    }
    if (!space.any(has_moved || rescaled > sample.size() / few_divisor)) return false;
    sample_.swap(sample);
    return true;
  }

  Buffer<Real> weights_;
  double unit_ = 1;  ///< Keeps the cycle's vectors within the range of a float.
  LevelStore store_;
  Index searched_size_ = 0;  ///< Of the nodes whose coordinates were sought; 0 if none were.
  std::optional<Buffer<double>> found_coordinates_;
  std::vector<double> sample_;
  std::optional<Hierarchy<>> hierarchy_;
};

}  // namespace thalweg::detail
