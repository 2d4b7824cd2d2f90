// Sharing work among the cores, and stopping when the user asks.

#pragma once

#include <atomic>
#include <chrono>
#include <cstddef>
#include <functional>

namespace lieopt {

using Index = std::ptrdiff_t;

/// Set the most threads that one call may use.
void set_thread_count(int count);

/// Set a function that throws if the work should stop. The calling thread polls it.
void set_interruption(void (*poll)());

/// Hands out numbered tasks to some threads, and lets a part of each run in the tasks' order.
class Relay {
  public:
    struct Shared {
        Index count;
        std::atomic<Index> next = 0, turn = 0;
        std::atomic<bool> abandoned = false;
    };

    Relay(Shared& shared, void (*poll)()) : shared_(shared), poll_(poll) {}

    /// The next task, or −1 if there is none.
    Index take();
    /// Wait until all earlier tasks have called `pass`. It returns false if one called `abandon`.
    bool wait_for(Index task) const;
    void pass() { ++shared_.turn; }
    void abandon() { shared_.abandoned = true; }

  private:
    Shared& shared_;
    void (*poll_)();
    std::chrono::steady_clock::time_point polled_ = std::chrono::steady_clock::now();
};

/// Run `work` in as many threads as the number of `tasks` justifies.
void in_order(Index tasks, const std::function<void(Relay&)>& work);

/// Run `task(first, stop)` on ranges that cover `count` items that each cost about `operations`.
///
/// Each range begins at a multiple of `grain`, and the ranges depend on the arguments alone. So the
/// results are the same, bit for bit, with any number of threads.
void in_parallel(Index count, Index grain, double operations,
                 const std::function<void(Index, Index)>& task);

/// Run `task(i)` in parallel on each of `count` items, which each cost about `operations`.
template <class Task>
void for_each(Index count, double operations, const Task& task) {
    in_parallel(count, 1, operations, [&](Index first, Index stop) {
        for (Index i = first; i < stop; ++i) task(i);
    });
}

}  // namespace lieopt
