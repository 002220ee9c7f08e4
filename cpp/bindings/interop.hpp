#pragma once

// What all the bindings share: arrays, fields of options objects, the GIL and Ctrl-C.
//
// Bound classes only borrow the user's objects. Python's layer keeps those alive, where the garbage
// collector can see them.

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <cstring>
#include <optional>
#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "gil.hpp"
#include "thalweg/core/limits.hpp"
#include "thalweg/core/status.hpp"

namespace thalweg::python {

namespace py = pybind11;
using detail::require;

void bind_cholesky(py::module_& module);
void bind_least_squares(py::module_& module);
void bind_linear(py::module_& module);
void bind_lstsq(py::module_& module);
void bind_minimize(py::module_& module);
void bind_search(py::module_& module);

template <class T>
using Array = py::array_t<T, py::array::c_style>;

/// Python's layer converts its arguments, so this only guards against a wrong call of _core.
template <class T>
Array<T> exact_array(py::handle object) {
  if (!Array<T>::check_(object))
    throw py::type_error("expected a contiguous array of the right type");
  return py::reinterpret_borrow<Array<T>>(object);
}

template <class T>
Array<T> sized_array(py::handle object, Index size) {
  auto array = exact_array<T>(object);
  require(array.size() == size, "expected an array of ", size, " values");
  return array;
}

template <class T>
Array<T> copy_to_array(const T* values, const std::vector<py::ssize_t>& shape) {
  Array<T> array(shape);
  std::copy_n(values, array.size(), array.mutable_data());
  return array;
}

/// One member of each record, as an array.
template <class Record, class Member, class Owner>
Array<Member> column(const std::vector<Record>& records, Member Owner::* member) {
  Array<Member> array(static_cast<py::ssize_t>(records.size()));
  Member* out = array.mutable_data();
  for (const Record& record : records) *out++ = record.*member;
  return array;
}

/// `name` must be a literal. Interning it once makes the look-up several times faster, which shows
/// in the time of a small problem.
THALWEG_DETAIL_OUT_OF_LINE inline py::object attribute(py::handle object, const char* name) {
  static std::unordered_map<const char*, py::handle> interned;
  py::handle& key = interned[name];
  if (!key) key = PyUnicode_InternFromString(name);
  return object.attr(key);
}

template <class T>
std::optional<T> optional_value(py::handle value) {
  return value.is_none() ? std::nullopt : std::optional<T>(value.cast<T>());
}

/// Copies an attribute of an options object into `field`, unless it is None.
template <class T>
void read(py::handle options, const char* name, T& field) {
  field = optional_value<T>(attribute(options, name)).value_or(field);
}

template <class T>
void read(py::handle options, const char* name, std::optional<T>& field) {
  field = optional_value<T>(attribute(options, name));
}

inline std::string kind_of(py::handle options) {
  return attribute(options, "_kind").cast<std::string>();
}

/// Makes a call of Python's C interface that runs Python code and returns a new reference.
template <class Call>
py::object checked_call(const Call& run) {
  PyObject* result = halting_at_exit(run);
  if (result == nullptr) throw py::error_already_set();
  return py::reinterpret_steal<py::object>(result);
}

template <class... Handles>
py::object call(py::handle function, const Handles&... arguments) {
  const std::array<PyObject*, sizeof...(Handles)> pointers{py::handle(arguments).ptr()...};
  return checked_call([&] {
    return PyObject_Vectorcall(function.ptr(), pointers.data(), pointers.size(), nullptr);
  });
}

/// The same for arguments that need converting.
template <class... Arguments>
py::object call_with(py::handle function, Arguments&&... arguments) {
  const py::tuple converted = py::make_tuple(std::forward<Arguments>(arguments)...);
  return checked_call([&] { return PyObject_CallObject(function.ptr(), converted.ptr()); });
}

/// The slow path for what a user's function returned: it converts, or explains what is wrong.
template <class... Arguments>
py::object convert_returned(const char* converter, Arguments&&... arguments) {
  const py::object module = checked_call([] { return PyImport_ImportModule("thalweg._returned"); });
  return call_with(attribute(module, converter), std::forward<Arguments>(arguments)...);
}

inline double read_number(py::handle value, const char* name) {
  if (PyFloat_Check(value.ptr())) return PyFloat_AS_DOUBLE(value.ptr());
  return convert_returned("number", value, name).cast<double>();
}

/// A subclass may hold more than its values, as a masked array does.
template <class T>
bool is_plain_array(py::handle value) {
  return Py_TYPE(value.ptr()) == py::detail::npy_api::get().PyArray_Type_ &&
         Array<T>::check_(value);
}

template <class T>
void read_vector(py::handle value, const char* name, Index n, T* out) {
  auto array = py::reinterpret_borrow<py::array>(value);
  if (!is_plain_array<T>(value) || array.size() != n) {
    array = exact_array<T>(convert_returned("vector", value, name, n, py::dtype::of<T>()));
  }
  std::memcpy(out, array.data(), static_cast<std::size_t>(n) * sizeof(T));
}

/// Whether nobody else can reach the memory of this array of n values.
template <class T>
bool is_private_array(py::handle value, Index n) {
  if (!value || value.ref_count() != 1 || !Array<T>::check_(value)) return false;
  const auto array = py::reinterpret_borrow<py::array>(value);
  return array.owndata() && array.size() == n;
}

/// Hands copies of a vector to the user's function, which may keep or overwrite them. An array that
/// the function let go unaltered is used again.
template <class T>
class Argument {
 public:
  explicit Argument(std::vector<py::ssize_t> shape) : shape_(std::move(shape)) {}

  py::handle operator()(const T* values) {
    if (!is_reusable()) array_ = Array<T>(shape_);
    auto array = py::reinterpret_borrow<py::array>(array_);
    std::copy_n(values, array.size(), static_cast<T*>(array.mutable_data()));
    return array_;
  }

  void release() { array_ = py::object(); }

  [[nodiscard]] const std::vector<py::ssize_t>& shape() const { return shape_; }

 private:
  [[nodiscard]] bool is_reusable() const {
    if (!array_ || array_.ref_count() != 1 || !Array<T>::check_(array_)) return false;
    const auto array = py::reinterpret_borrow<py::array>(array_);
    return array.writeable() &&
           std::equal(shape_.begin(), shape_.end(), array.shape(), array.shape() + array.ndim());
  }

  std::vector<py::ssize_t> shape_;
  py::object array_;
};

/// Runs `body` so that Ctrl-C can interrupt it, and without the GIL unless it calls into Python.
inline void run_interruptibly(bool calls_python, detail::FunctionRef<void()> body) {
  using Clock = std::chrono::steady_clock;
  // Taking the GIL can mean a wait, so it is not done at every poll.
  constexpr std::chrono::milliseconds interval(80);
  auto due = Clock::now() + interval;
  std::optional<ReleasedGil> released;
  const auto poll = [&] {
    if (Clock::now() < due) return;
    // A compiled function that calls back into Python holds the GIL, and may reach this from there.
    std::optional<ReleasedGil::Regained> gil;
    if (released && !released->is_regained()) gil.emplace(*released);
    if (halting_at_exit(PyErr_CheckSignals) != 0) throw py::error_already_set();
    due = Clock::now() + interval;
  };
  const detail::ScopedValue<detail::Interruption> polling(detail::interruption(), {poll});
  if (!calls_python) released.emplace();
  halting_at_exit(body);
}

}  // namespace thalweg::python
