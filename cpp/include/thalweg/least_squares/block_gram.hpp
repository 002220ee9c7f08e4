#pragma once

// G'G, for a G whose columns come in blocks and whose rows in small dense panels.

#include <algorithm>
#include <vector>

#include "thalweg/kernels/block_products.hpp"
#include "thalweg/least_squares/local_sets.hpp"
#include "thalweg/operators/input.hpp"

namespace thalweg::detail {

/// The panels of G. Each is stored by rows, without the blocks that it lacks.
class Panels {
 public:
  /// Of the blocks among the columns. They are borrowed.
  explicit Panels(const std::vector<Index>& starts) : starts_(starts) {}

  /// Ends a panel, whose blocks have been put in `blocks` in rising order.
  void end_panel(Index depth) {
    blocks.end_list();
    Index width = 0;
    for (const Column* b = blocks.begin(count()); b != blocks.end(count()); ++b)
      width += width_of(*b);
    shapes_.push_back({size_, depth, width});
    size_ += depth * width;
  }

  /// Follows the last panel.
  void finish() {
    values.resize(size_ + lanes);
    std::fill_n(&values[size_], lanes, 0.0);
    const Lists places = Lists::of_members(static_cast<Index>(starts_.size()) - 1, blocks.items);
    use_starts_ = places.starts;
    std::vector<Index> next = use_starts_;
    uses_.resize(static_cast<Index>(blocks.items.size()));
    for (Index panel = 0; panel < count(); ++panel) {
      auto [start, depth, stride] = shapes_[panel];
      for (Index place = blocks.starts[panel], end = blocks.starts[panel + 1]; place < end;
           ++place) {
        uses_[next[blocks.items[place]]++] = {start, static_cast<Column>(depth),
                                              static_cast<Column>(stride),
                                              static_cast<Column>(place), static_cast<Column>(end)};
        start += width_of(blocks.items[place]);
      }
    }
  }

  [[nodiscard]] Index count() const { return static_cast<Index>(shapes_.size()); }
  [[nodiscard]] Index start(Index panel) const { return shapes_[panel].start; }
  [[nodiscard]] Index width(Index panel) const { return shapes_[panel].width; }
  [[nodiscard]] Index width_of(Index block) const { return starts_[block + 1] - starts_[block]; }
  [[nodiscard]] const BlockUse* uses(Index block) const {
    return uses_.data() + use_starts_[block];
  }

  /// Calls visit(column of G, column of the panel) for each that it has.
  template <class Visit>
  void for_each_column(Index panel, const Visit& visit) const {
    Index own = 0;
    for (const Column* b = blocks.begin(panel); b != blocks.end(panel); ++b) {
      for (Index j = starts_[*b], end = starts_[*b + 1]; j < end; ++j) visit(j, own++);
    }
  }

  Lists blocks;
  Buffer<double> values;

 private:
  struct Shape {
    Index start;
    Index depth;
    Index width;
  };

  const std::vector<Index>& starts_;
  std::vector<Shape> shapes_;
  Index size_ = 0;
  Buffer<BlockUse> uses_;
  std::vector<Index> use_starts_;
};

/// The pattern that holds the products of some Panels, as compressed rows with both triangles.
class BlockGram {
 public:
  /// `starts` is borrowed.
  BlockGram(const std::vector<Index>& starts, std::initializer_list<const Panels*> all)
      : starts_(starts), count_(static_cast<Index>(starts.size()) - 1) {
    std::vector<Column> last_seen(count_, -1);
    std::vector<Column> owners;
    for (Column a = 0; a < count_; ++a) {
      for (const Panels* panels : all) {
        for (const BlockUse* use = panels->uses(a); use != panels->uses(a + 1); ++use) {
          for (Index place = use->place; place < use->end; ++place) {
            const Column b = panels->blocks.items[place];
            if (std::exchange(last_seen[b], a) != a) later_.items.push_back(b);
          }
        }
      }
      std::sort(later_.items.begin() + later_.starts.back(), later_.items.end());
      later_.end_list();
      owners.resize(later_.items.size(), a);
    }
    lay_out_rows(owners);
  }

  [[nodiscard]] double entries() const { return entries_; }

  /// Only if there are no more than max_rows entries().
  [[nodiscard]] SparseInput<double, Column> input(const double* values) const {
    return {starts_.back(),  starts_.back(), offsets_.data(),
            columns_.data(), values,         columns_.size()};
  }

  /// Calls put(i, j, entry of G'G, its place, that of its mirror) for each with i <= j.
  template <class Put>
  void multiply(const Panels& g, const Put& put) const {
    constexpr Index most_parts = 16;  // Each has a pointer for every block.
    const Index strip = at_simd_level([](auto level) { return block_strip_width(level); });
    const Index parts = std::min(count_, most_parts);
    parallel_for(parts, 8 * g.values.size(), [&](Index part) {
      Buffer<double*> sums(count_);
      Buffer<double> room;
      for (Index a = part; a < count_; a += parts) {
        const Index height = width_of(a);
        Index size = 0;
        for (const Column* b = later_.begin(a); b != later_.end(a); ++b)
          size += height * round_up(width_of(*b), strip);
        room.grow(size);
        std::fill_n(room.data(), size, 0.0);
        double* next = room.data();
        for (const Column* b = later_.begin(a); b != later_.end(a); ++b)
          sums[*b] = std::exchange(next, next + height * round_up(width_of(*b), strip));
        const BlockProducts job{
            g.uses(a),      g.uses(a + 1), g.values.data(), g.blocks.items.data(),
            starts_.data(), height,        sums.data()};
        at_simd_level([&](auto level) { add_block_products(level, job); });
        for (Index pair = later_.starts[a]; pair < later_.starts[a + 1]; ++pair)
          write_pair(a, pair, sums[later_.items[pair]], strip, put);
      }
    });
  }

 private:
  [[nodiscard]] Index width_of(Index block) const { return starts_[block + 1] - starts_[block]; }

  /// `owners` has the first block of each pair.
  void lay_out_rows(const std::vector<Column>& owners) {
    // The pairs come in the order of their blocks, so each row is filled from left to right.
    std::vector<Index> lengths(count_, 0);
    for (std::size_t pair = 0; pair < owners.size(); ++pair) {
      const Index a = owners[pair];
      const Index b = later_.items[pair];
      places_.push_back({lengths[a], lengths[b]});
      lengths[a] += width_of(b);
      if (b != a) lengths[b] += width_of(a);
    }
    for (Index a = 0; a < count_; ++a) entries_ += static_cast<double>(lengths[a] * width_of(a));
    if (entries_ > max_rows) return;
    offsets_ = Buffer<Column>(starts_.back() + 1, 0);
    for (Index a = 0; a < count_; ++a) {
      for (Index i = starts_[a]; i < starts_[a + 1]; ++i)
        offsets_[i + 1] = offsets_[i] + static_cast<Column>(lengths[a]);
    }
    columns_.resize(offsets_[starts_.back()]);
    const auto number = [&](Index a, Index b, Index place) {
      for (Index i = starts_[a]; i < starts_[a + 1]; ++i) {
        Column* first = &columns_[offsets_[i] + place];
        std::iota(first, first + width_of(b), static_cast<Column>(starts_[b]));
      }
    };
    for (std::size_t pair = 0; pair < owners.size(); ++pair) {
      number(owners[pair], later_.items[pair], places_[pair][0]);
      number(later_.items[pair], owners[pair], places_[pair][1]);
    }
  }

  template <class Put>
  void write_pair(Index a, Index pair, const double* sums, Index strip, const Put& put) const {
    const Index b = later_.items[pair];
    const auto [place, mirror] = places_[pair];
    for (Index first = 0; first < width_of(b); first += strip) {
      for (Index p = 0; p < width_of(a); ++p, sums += strip) {
        const Index i = starts_[a] + p;
        for (Index q = std::max(first, a == b ? p : 0); q < std::min(first + strip, width_of(b));
             ++q) {
          const Index j = starts_[b] + q;
          put(i, j, sums[q - first], offsets_[i] + place + q, offsets_[j] + mirror + p);
        }
      }
    }
  }

  const std::vector<Index>& starts_;
  Index count_;
  Lists later_;                               ///< The blocks that each meets, from itself on.
  std::vector<std::array<Index, 2>> places_;  ///< Of each pair in its rows, and of its mirror.
  double entries_ = 0;
  Buffer<Column> offsets_;
  Buffer<Column> columns_;
};

}  // namespace thalweg::detail
