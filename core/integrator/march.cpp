#include "integrator/march.hpp"

#include <cmath>
#include <limits>

#include "integrator/jets.hpp"

namespace lieopt {
namespace {

constexpr int most_iterations = 300;
constexpr double infinity = std::numeric_limits<double>::infinity();
// The next three constants are squares of relative changes.
constexpr double settled = 8e-31;   // four roundings, which leave an error of about one
constexpr double rounding = 1e-26;  // below this, an iteration that stalls has converged too
constexpr double per_sweep = 9e-4;  // the decrease that suffices if a later sweep renews the loads
constexpr double of_derivatives = 1e-3;  // the weight of derivatives, which have more rounding

template <class Number, class Part>
double squared_change(const Vector<Number>& now, const Vector<Number>& before, const Part& part) {
    Pack change, size;
    for (Index a = 0; a < std::ssize(now); ++a) {
        const Pack difference = part(now[a]) - part(before[a]);
        change += difference * difference;
        size += part(now[a]) * part(now[a]);
    }
    return change.sum() / (size.sum() + 1e-300);
}

double squared_change(const Vector<Pack>& now, const Vector<Pack>& before) {
    return squared_change(now, before, [](const Pack& x) { return x; });
}

double squared_change(const Vector<Dual>& now, const Vector<Dual>& before) {
    return squared_change(now, before, [](const Dual& x) { return x.value; }) +
           of_derivatives * squared_change(now, before, [](const Dual& x) { return x.change; });
}

template <class Number>
class Stepper {
    static constexpr bool takes_loads = std::is_same_v<Number, Pack>;

  public:
    Stepper(const Integrator& integrator, Chart<Number>& chart, const Path& path, Loads* loads)
        : rule_(integrator.rule),
          mechanics_(integrator.mechanics),
          chart_(chart),
          path_(path),
          loads_(loads),
          jets_(rule_, mechanics_),
          d_(integrator.algebra.dim),
          end_(rule_.nodes()),
          start_(end_ + 1),
          element_(integrator.algebra.shape),
          centre_(element_.shape),
          points_(element_.shape) {
        for (Vector<Number>* each : {&slopes_, &p_, &rates_, &last_slopes_, &last_p_, &mu_, &theta_,
                                     &coasting_, &impulses_, &carried_, &velocities_, &spare_}) {
            each->resize(d_);
        }
        at_end_[end_] = at_start_[start_] = 1;
    }

    /// Take one member's steps, up to `count`. It returns how many succeed.
    Index run(Index member, Index count) {
        Pack at_nodes;
        for (Index lane = 0; lane < end_; ++lane) at_nodes[lane] = 1;
        path_.momenta.load(member, mu_);
        for (Index a = 0; a < d_; ++a) {
            slopes_[a] = rates_[a] = Number();
            p_[a] = at_nodes * mu_[a];
        }
        for (Index i = 0; i < count; ++i) {
            state_ = i * path_.batch() + member;
            h_ = path_.lengths[i][member];
            begin();
            if (!solve()) return i;
            finish();
        }
        return count;
    }

  private:
    void begin() {
        for (Vector<Number>* unknown : {&slopes_, &p_, &rates_}) {
            for (Number& x : *unknown) x = rule_.ahead(x);
        }
        if (is_warm()) exchange_stages(false);
        path_.elements.load(state_, element_.numbers);
        path_.momenta.load(state_, mu_);
        gain_ = jets_.coast(path_, state_, h_, coasting_);
        if (rule_.is_explicit) slopes_ = coasting_;
    }

    bool solve() {
        double change = infinity, enough = settled;
        for (int iteration = 0; iteration < most_iterations && iterate(); ++iteration) {
            const double last = change;
            change = squared_change(slopes_, last_slopes_) + squared_change(p_, last_p_);
            if (!std::isfinite(change)) return false;
            if (iteration == 0 && is_warm()) enough = std::max(enough, per_sweep * change);
            if (rule_.is_explicit || change <= enough || (last <= change && change <= rounding)) {
                return true;
            }
        }
        return false;
    }

    /// Improve K and p once.
    bool iterate() {
        for (Index a = 0; a < d_; ++a) {
            theta_[a] = rule_.chart(slopes_[a]);
            last_slopes_[a] = slopes_[a];
            last_p_[a] = p_[a];
            impulses_[a] = at_start_ * mu_[a];
        }
        if (!chart_.expand(theta_, start_ + 1) || !add_loads()) return false;
        chart_.conjugate_dual(impulses_, false);
        for (Index a = 0; a < d_; ++a) {  // in the chart's frame, the end takes up all momentum
            carried_[a] = total(impulses_[a]);
            impulses_[a] -= at_end_ * carried_[a];
        }
        chart_.body_dual(impulses_);
        Vector<Number>& pulled = rule_.straight ? p_ : spare_;
        for (Index a = 0; a < d_; ++a)
            pulled[a] = rule_.dual(impulses_[a] + rule_.weights * rates_[a]);
        if (!rule_.straight) chart_.pull_back(pulled, p_);

        Vector<Number>& velocities = rule_.straight ? slopes_ : velocities_;
        for (Index a = 0; a < d_; ++a) spare_[a] = gain_ * rule_.response(p_[a]);
        mechanics_.mobility.apply(spare_, velocities);
        for (Index a = 0; a < d_; ++a) velocities[a] += coasting_[a];
        if (!rule_.straight) chart_.push(velocities, p_, slopes_, rates_);
        return true;
    }

    bool add_loads() {
        if constexpr (takes_loads) {
            if (loads_ == nullptr) return true;
            set_points();
            mechanics_.mobility.apply(p_, velocities_);
            for (Index a = 0; rule_.straight && a < d_; ++a) velocities_[a] = velocities_[a][0];
            if (!loads_->evaluate(state_, h_, points_, velocities_, spare_)) return false;
            for (Index a = 0; a < d_; ++a) impulses_[a] += h_ * rule_.felt * spare_[a];
        }
        return true;
    }

    /// The curve's elements at all the points.
    void set_points() {
        chart_.set_elements();
        const bool mirrored = mechanics_.mirrored;
        const Matrix<Number>& back = mirrored ? chart_.element() : chart_.inverse();
        for (Index k = 0, size = back.shape.size(); k < size; ++k) {
            points_.numbers[k] = broadcast(back.numbers[k], start_);
        }
        multiply(mirrored ? element_ : points_, mirrored ? points_ : element_, centre_);
        multiply(mirrored ? centre_ : chart_.element(), mirrored ? chart_.inverse() : centre_,
                 points_);
    }

    void finish() {
        loads_ == nullptr ? set_points() : exchange_stages(true);
        chart_.conjugate_dual(carried_, true);
        path_.momenta.store(state_ + path_.batch(), carried_, end_);
        path_.elements.store(state_ + path_.batch(), points_.numbers, end_);
        if (rule_.joins() > 0 || path_.tops) jets_.advance(path_, state_, h_, p_);
    }

    bool is_warm() const { return loads_ != nullptr && loads_->exchange().warm; }

    /// Keep K, p and the rates for the next sweep, or take them up from the last.
    void exchange_stages(bool keep) {
        if constexpr (takes_loads) {
            if (!loads_->exchange().stages) return;
            double* kept = loads_->exchange().stages[state_];
            for (Vector<Pack>* unknown : {&slopes_, &p_, &rates_}) {
                for (Pack& x : *unknown) {
                    keep ? x.store(kept) : void(x = Pack::load(kept));
                    kept += lane_count;
                }
            }
        }
    }

    const Rule& rule_;
    const Mechanics& mechanics_;
    Chart<Number>& chart_;
    const Path& path_;
    Loads* loads_;
    Jets<Number> jets_;
    Index d_, end_, start_, state_ = 0;
    double h_ = 0, gain_ = 0;
    Pack at_end_, at_start_;
    Vector<Number> slopes_, p_, rates_;  // the unknowns
    Vector<Number> last_slopes_, last_p_, mu_, theta_, coasting_, impulses_, carried_;
    Vector<Number> velocities_, spare_;
    Matrix<Number> element_, centre_, points_;
};

template <class Number>
Index march_on(const Integrator& integrator, const Retraction& retraction, const Path& path,
               Loads* loads) {
    const auto chart = std::visit(
        [&](const auto& form) { return make_chart<Number>(integrator.algebra, form); }, retraction);
    Stepper<Number> stepper(integrator, *chart, path, loads);
    Index done = path.lengths.count;
    for (Index member = 0; member < path.batch(); ++member) done = stepper.run(member, done);
    return done;
}

}  // namespace

Index march(const Integrator& integrator, const Retraction& retraction, const Path& path,
            const Exchange* exchange) {
    if (path.elements.changes) return march_on<Dual>(integrator, retraction, path, nullptr);
    if (exchange == nullptr) return march_on<Pack>(integrator, retraction, path, nullptr);
    Loads loads(integrator.algebra, *exchange, integrator.mechanics.mirrored);
    return march_on<Pack>(integrator, retraction, path, &loads);
}

}  // namespace lieopt
