#pragma once

// The core's messages, sent through mpi4py.

#include <exception>
#include <memory>

#include "interop.hpp"
#include "thalweg/distributed/communicator.hpp"

namespace thalweg::python {

/// Sends through a thalweg.mpi._Channel, so that the extension itself never links MPI. Runs that
/// use it hold the GIL.
class PythonCommunicator final : public detail::Communicator {
 public:
  /// Null for None.
  static std::unique_ptr<PythonCommunicator> read(py::handle channel) {
    return channel.is_none() ? nullptr : std::make_unique<PythonCommunicator>(channel);
  }

  explicit PythonCommunicator(py::handle channel)
      : channel_(py::reinterpret_borrow<py::object>(channel)),
        rank_(attribute(channel, "rank").cast<int>()),
        size_(attribute(channel, "size").cast<int>()) {}

  [[nodiscard]] int rank() const override { return rank_; }
  [[nodiscard]] int size() const override { return size_; }

 private:
  void all_to_all(const Index* sent, Index* received) const override {
    const Index bytes = size_ * Index{sizeof(Index)};
    send("trade", view(const_cast<Index*>(sent), bytes), view(received, bytes));
  }

  void post(const std::vector<Message>& sends,
            const std::vector<Message>& receives) const override {
    for (const Message& message : receives)
      send("start_receive", view(message.data, message.bytes), py::int_(message.peer));
    for (const Message& message : sends)
      send("start_send", view(message.data, message.bytes), py::int_(message.peer));
  }

  void wait() const override { send("finish"); }

  [[nodiscard]] bool is_interrupted() const override {
    return py::len(attribute(channel_, "interrupts")) > 0;
  }

  void watch_for_interrupts(detail::FunctionRef<void()> work) const override {
    const py::object watch = call(attribute(channel_, "watch"));
    const detail::FunctionRef<void()> outer = detail::interruption().poll;
    const auto poll = [&] {
      if (outer) outer();
      if (call(attribute(watch, "has_seen_interrupt")).cast<bool>()) throw detail::Interrupted();
    };
    std::exception_ptr failure;
    try {
      const detail::ScopedValue<detail::Interruption> polling(detail::interruption(), {poll});
      halting_at_exit(work);
    } catch (...) {
      failure = std::current_exception();
    }
    call(attribute(watch, "finish"));
    if (failure) std::rethrow_exception(failure);
  }

  static py::memoryview view(void* data, Index bytes) {
    return py::memoryview::from_memory(data, bytes, false);
  }

  template <class... Arguments>
  void send(const char* method, const Arguments&... arguments) const {
    call(attribute(channel_, method), arguments...);
  }

  void reduce(double* values, Index count, Reduction kind) const override {
    send(kind == Reduction::sum ? "sum" : "max", view(values, count * Index{sizeof(double)}));
  }

  py::object channel_;
  int rank_;
  int size_;
};

}  // namespace thalweg::python
