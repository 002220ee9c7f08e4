// The extension module, and what it tells about its build.

#include <Eigen/Core>

#include "interop.hpp"
#include "thalweg/runtime/memory_limit.hpp"
#include "thalweg/runtime/simd.hpp"
#include "thalweg/runtime/threads.hpp"

namespace thalweg::python {
namespace {

py::dict build_info() {
  py::dict info;
  info["version"] = THALWEG_VERSION;
  info["simd"] = simd_level();
  info["threads"] = default_threads();
  info["threaded"] = detail::has_threads;
#ifdef _OPENMP
  info["openmp"] = true;
#else
  info["openmp"] = false;
#endif
#if EIGEN_VERSION_AT_LEAST(3, 5, 0)
  info["eigen"] = EIGEN_VERSION_STRING;
#else
  info["eigen"] =
      detail::concat(EIGEN_WORLD_VERSION, ".", EIGEN_MAJOR_VERSION, ".", EIGEN_MINOR_VERSION);
#endif
#if defined(__GNUC__) && !defined(__clang__)
  info["compiler"] = "GCC " __VERSION__;
#elif defined(__VERSION__)
  info["compiler"] = __VERSION__;
#elif defined(_MSC_FULL_VER)
  info["compiler"] = detail::concat("MSVC ", _MSC_FULL_VER);
#endif
  return info;
}

py::object call_halting_at_exit(py::handle function, const py::args& arguments) {
  return checked_call([&] { return PyObject_CallObject(function.ptr(), arguments.ptr()); });
}

void bind_memory_errors(py::module_& module) {
  static const py::handle too_large = py::register_local_exception<detail::TooLarge>(
      module, "TooLargeError",
      py::make_tuple(py::handle(PyExc_ValueError), py::handle(PyExc_MemoryError)));
  // NOLINTNEXTLINE(performance-unnecessary-value-param): pybind11 sets the signature.
  py::register_local_exception_translator([](std::exception_ptr thrown) {
    try {
      if (thrown) std::rethrow_exception(thrown);
    } catch (const detail::OutOfMemory& error) {
      py::set_error(too_large, error.what());
    }
  });
}

}  // namespace
}  // namespace thalweg::python

PYBIND11_MODULE(_core, module) {
  using namespace thalweg::python;
  bind_memory_errors(module);
  module.attr("version") = THALWEG_VERSION;
  module.def("build_info", &build_info);
  module.def("fits_in_memory", &thalweg::detail::fits_in_memory);
  module.def("call_halting_at_exit", &call_halting_at_exit);
  bind_linear(module);
  bind_cholesky(module);
  bind_lstsq(module);
  bind_search(module);
  bind_minimize(module);
  bind_least_squares(module);
}
