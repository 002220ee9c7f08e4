#pragma once

// The entries of the inverse that lie on the pattern of the Cholesky factor.

#include <vector>

#include "thalweg/direct/sparse_cholesky.hpp"
#include "thalweg/kernels/inverse_panels.hpp"

namespace thalweg::detail {

/// Takahashi's recurrence, as the multifrontal factorisation in reverse: a front gets the inverse
/// on its border from its parent, adds its own columns, and passes on to each child that on its
/// border. It takes twice the flops of the factorisation, and works in its space.
///
/// Calls visit(front, columns, row_of), where columns[j][i] is entry (i, j) of the scaled inverse
/// on the front, for i >= j, and `row_of` is room for FrontTree::number_rows.
template <class Real>
void for_each_inverse_front(SparseCholesky<Real>& factor,
                            FunctionRef<void(const Front&, const Real* const*, Column*)> visit) {
  const FrontTree& tree = *factor.tree();
  // The borders take the places that the Schur complements had. Only these are new.
  struct Room {
    Buffer<Real> panel;
    Buffer<Real> work;
    Buffer<const Real*> columns;
  };
  std::vector<Room> rooms(factor.space().slots());
  const auto invert = [&](const Front& front, const FrontWorkspace<Real>& space) {
    allow_interrupt(front.rows() * front.rows());
    Room& room = rooms[space.slot];
    room.panel.grow(front.panel_size());
    room.work.grow(inverse_work_size(front.rows(), front.unknowns));
    room.columns.grow(front.rows());
    const Real** columns = room.columns.data();
    const DenseFront<Real> z{
        front.rows(), front.unknowns, {room.panel.data(), front.rows()}, space.update_of(front)};
    for (Index j = 0; j < z.rows; ++j)
      columns[j] = j < z.columns ? z.panel.column(j) : z.update.column(j - z.columns) - z.columns;
    invert_front(z, factor.columns_of(front, space.panel).data, columns, room.work.data());
    visit(front, columns, space.row_of);
    for (Column c = front.last_child; c >= 0; c = tree.fronts[c].older_sibling) {
      const Front& child = tree.fronts[c];
      for_columns(child.border, child.border, [&](Index begin, Index end) {
        at_simd_level([&](auto level) {
          take_columns(level, columns, tree.places.data() + child.border_start, begin, end,
                       space.update_of(child));
        });
      });
    }
  };
  with_team_for(static_cast<Index>(tree.work) / 2, [&] { factor.space().walk_down(invert); });
}

}  // namespace thalweg::detail
