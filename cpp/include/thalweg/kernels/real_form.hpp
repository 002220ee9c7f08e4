#pragma once

// A complex sparse matrix as a real one of twice the order.

#include <complex>

#include "thalweg/kernels/csr.hpp"

namespace thalweg::detail {

template <class Real>
Csr<double> real_form(const CsrView<std::complex<Real>>& a) {
  Csr<double> form(2 * a.rows, 2 * a.cols);
  for (Index i = 0; i < form.rows; ++i) form.offsets[i + 1] = 2 * a.length(i / 2);
  form.allocate_from_lengths();
  for (Index i = 0, m = 0; i < form.rows; ++i) {
    for (Index k = a.offsets[i / 2]; k < a.offsets[i / 2 + 1]; ++k) {
      for (const Column part : {0, 1}) {
        form.columns[m] = 2 * a.columns[k] + part;
        form.values[m++] = real_form(a.values[k], i % 2, part);
      }
    }
  }
  return form;
}

}  // namespace thalweg::detail
