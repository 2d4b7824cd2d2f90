#include "lanes/parallel.hpp"

#include <algorithm>
#include <future>
#include <thread>
#include <vector>

namespace lieopt {
namespace {

// An operation takes about a nanosecond, and starting a thread about 5·10⁴ of them.
constexpr double operations_per_range = 1.5e5;
constexpr Index tasks_per_thread = 2;
constexpr Index most_threads = 8;  // these loops are soon bound by the memory
constexpr auto between_polls = std::chrono::milliseconds(100);

std::atomic<Index> thread_count = 1;
std::atomic<void (*)()> interruption = nullptr;

}  // namespace

void set_thread_count(int count) { thread_count = std::clamp<Index>(count, 1, most_threads); }

void set_interruption(void (*poll)()) { interruption = poll; }

Index Relay::take() {
    if (poll_ != nullptr && std::chrono::steady_clock::now() - polled_ > between_polls) {
        poll_();
        polled_ = std::chrono::steady_clock::now();
    }
    const Index task = shared_.next++;
    return task < shared_.count && !shared_.abandoned ? task : -1;
}

bool Relay::wait_for(Index task) const {
    // The wait is too short to be worth sleeping.
    while (shared_.turn != task && !shared_.abandoned) std::this_thread::yield();
    return !shared_.abandoned;
}

void in_order(Index tasks, const std::function<void(Relay&)>& work) {
    Relay::Shared shared{tasks};
    const auto run = [&](void (*poll)()) {
        Relay relay(shared, poll);
        try {
            work(relay);
        } catch (...) {
            relay.abandon();
            throw;
        }
    };
    std::vector<std::future<void>> helpers;
    for (Index k = 1; k < std::min<Index>(thread_count, tasks / tasks_per_thread); ++k) {
        helpers.push_back(std::async(std::launch::async | std::launch::deferred, run, nullptr));
    }
    run(interruption);
    for (auto& helper : helpers) helper.get();
}

void in_parallel(Index count, Index grain, double operations,
                 const std::function<void(Index, Index)>& task) {
    const double grains = operations_per_range / (std::max(operations, 1.0) * double(grain));
    const Index length = grain * (1 + Index(grains));
    in_order((count + length - 1) / length, [&](Relay& relay) {
        for (Index k = relay.take(); k >= 0; k = relay.take()) {
            task(k * length, std::min((k + 1) * length, count));
        }
    });
}

}  // namespace lieopt
