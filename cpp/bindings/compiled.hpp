#pragma once

// Calling a thalweg.Compiled function, and learning of the exceptions that it cannot pass on.

#include <cmath>
#include <cstdint>
#include <exception>
#include <string>

#include "interop.hpp"
#include "methods.hpp"

namespace thalweg::python {

/// Nothing is known of what a call of the user's function costs, so Ctrl-C is looked for before
/// each.
inline void allow_interrupt_before_call() { detail::allow_interrupt(detail::work_between_polls); }

/// One call of a compiled function, while it is under way.
struct CompiledCall {
  const Vector& g;
  bool has_raised = false;
  std::exception_ptr to_pass_on = nullptr;

  static CompiledCall*& on_this_thread() {
    static thread_local CompiledCall* current = nullptr;
    return current;
  }

  /// Both ends of g are NaN before the call.
  [[nodiscard]] bool has_filled_gradient() const {
    return g.size() == 0 || !(std::isnan(g[0]) || std::isnan(g[g.size() - 1]));
  }
};

/// What thalweg.Compiled stands for. Call it only while an ExceptionWatch exists.
struct CompiledFunction {
  double (*function)(std::int64_t, const double*, double*, void*) = nullptr;
  char* data = nullptr;
  bool is_called_by_exit = false;  ///< Made by the exiting thread itself, as in a __del__.

  CompiledFunction() = default;
  explicit CompiledFunction(py::handle compiled)
      : function(detail::bit_cast<decltype(function)>(
            attribute(compiled, "address").cast<std::uintptr_t>())),
        data(detail::bit_cast<char*>(attribute(compiled, "_data_address").cast<std::uintptr_t>())),
        is_called_by_exit(is_interpreter_exiting()) {}

  double operator()(const Vector& x, Vector& g) const {
    allow_interrupt_before_call();
    // On a worker, a function that enters Python makes a new thread state. An exiting interpreter
    // halts only those that it knew of, and crashes on a new one (CPython issue 124619).
    if (is_interpreter_exiting() && !is_called_by_exit) halt_this_thread();
    if (g.size() > 0) g[0] = g[g.size() - 1] = detail::not_a_number;
    CompiledCall current{g};
    const detail::ScopedValue<CompiledCall*> calling(CompiledCall::on_this_thread(), &current);
    const double f = halting_at_exit([&] { return function(x.size(), x.data(), g.data(), data); });
    if (current.to_pass_on) std::rethrow_exception(current.to_pass_on);
    return current.has_raised ? detail::not_a_number : f;
  }
};

/// A numba, ctypes or cffi function that raises returns an arbitrary number, and tells only
/// sys.unraisablehook. While any of these objects exists, that hook is one that tells the call, and
/// hands everything else to the hook that it replaced. Make and destroy them with the GIL held.
class ExceptionWatch : detail::Pinned {
 public:
  explicit ExceptionWatch(bool is_needed) : is_needed_(is_needed) {
    if (!is_needed) return;
    if (PyObject* present = PySys_GetObject(hook_name); !is_ours(present)) {
      static PyMethodDef definition{"thalweg_unraisablehook", &hook, METH_O, nullptr};
      if (present == nullptr || present == Py_None) present = PySys_GetObject("__unraisablehook__");
      const auto ours = py::reinterpret_steal<py::object>(PyCFunction_New(&definition, present));
      if (!ours || PySys_SetObject(hook_name, ours.ptr()) != 0) throw py::error_already_set();
    }
    ++watches();
  }

  ~ExceptionWatch() {
    if (!is_needed_ || --watches() > 0) return;
    if (PyObject* present = PySys_GetObject(hook_name); is_ours(present))
      PySys_SetObject(hook_name, PyCFunction_GetSelf(present));
  }

 private:
  static constexpr const char* hook_name = "unraisablehook";

  static int& watches() {
    static int count = 0;
    return count;
  }

  static bool is_ours(PyObject* function) {
    return function != nullptr && PyCFunction_Check(function) &&
           PyCFunction_GetFunction(function) == &hook;
  }

  /// As against a finaliser that happened to run during the call. numba and Cython give a string as
  /// the place of the exception; ctypes and cffi name themselves in the message.
  static bool is_from_a_c_function(py::handle report) {
    const auto message = py::str(attribute(report, "err_msg")).cast<std::string>();
    return py::isinstance<py::str>(attribute(report, "object")) ||
           message.find("ctypes callback") != std::string::npos ||
           message.find("cffi callback") != std::string::npos;
  }

  /// An error before the gradient is complete marks a point where the function is undefined, which
  /// the run steps back from. Any other exception, and Ctrl-C at any time, is thrown from here.
  static void note(CompiledCall& current, py::handle report) {
    current.has_raised = true;
    const py::object type = attribute(report, "exc_type");
    if (!current.has_filled_gradient() &&
        PyErr_GivenExceptionMatches(type.ptr(), PyExc_Exception) != 0)
      return;
    PyErr_SetObject(type.ptr(), attribute(report, "exc_value").ptr());
    throw py::error_already_set();
  }

  /// It is not written in Python, where a pending Ctrl-C would break into it and be lost.
  static PyObject* hook(PyObject* replaced, PyObject* report) {
    CompiledCall* current = CompiledCall::on_this_thread();
    if (current == nullptr) return PyObject_CallOneArg(replaced, report);
    try {
      if (is_from_a_c_function(report)) note(*current, report);
      call(replaced, report);
    } catch (const std::exception&) {
      if (!current->to_pass_on) current->to_pass_on = std::current_exception();
    }
    return py::none().release().ptr();
  }

  bool is_needed_;
};

}  // namespace thalweg::python
