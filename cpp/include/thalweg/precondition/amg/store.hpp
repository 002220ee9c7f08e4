#pragma once

// What one set-up of multigrid leaves for the next on the same pattern.

#include <optional>
#include <utility>
#include <vector>

#include "thalweg/precondition/amg/domain.hpp"

namespace thalweg::detail {

/// The way from one level to the next. Its matrices have patterns, and no values between set-ups.
struct KeptLevel {
  struct Scalar {
    Csr<float> p;
    bool is_smoothed;
    Csr<double> product;
  };

  struct Block {
    Index links;  ///< Of the fine matrix.
    BlockProlongator p;
    bool is_smoothed;
    Buffer<Index> product_offsets;
  };

  DomainPointer fine;
  CoarseStep step;
  std::optional<Scalar> scalar = std::nullopt;
  std::optional<Block> block = std::nullopt;
};

class LevelStore {
 public:
  void clear() { levels_.clear(); }

  /// coarsen() is called unless this level's aggregates are known.
  template <class Coarsen>
  KeptLevel& at(std::size_t depth, const DomainPointer& fine, const Coarsen& coarsen) {
    if (depth >= levels_.size() || !levels_[depth].fine->is_like(*fine)) {
      levels_.resize(depth);
      levels_.push_back({fine, coarsen()});
    }
    return levels_[depth];
  }

  /// Runs a set-up. One that is cut short leaves nothing, since it may have stopped anywhere.
  template <class SetUp>
  auto during(const SetUp& set_up) {
    LevelStore taken = std::exchange(*this, {});
    auto result = set_up(taken);
    *this = std::move(taken);
    return result;
  }

 private:
  std::vector<KeptLevel> levels_;
};

}  // namespace thalweg::detail
