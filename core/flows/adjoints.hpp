// The sensitivities of a piece's reference element under the exact flow: Ad of its frames.

#pragma once

#include "flows/magnus.hpp"
#include "flows/series.hpp"

namespace lieopt {

/// What joins each piece to its two nodes. Each part may be absent.
struct Joints {
    Input first_axes, last_axes;  ///< The axes of η, `(r, d)`; by default the algebra's.
    Input defects;                ///< The coordinates by which the piece overshoots its last node.
    Input costates;               ///< The costates along `last_axes`. The curvature needs them.
};

/// The pieces of a path at which a quadratic model is taken.
struct Linearisation {
    const Pieces& pieces;
    Quadrature rule;
    Unknowns unknowns;
    Joints joints;
};

class Adjoints {
  public:
    explicit Adjoints(const Linearisation& at);

    /// The sensitivities of the batch's pieces, one in each lane.
    const Moves<Pack>& moves(const Batch& batch);

  private:
    void set_adjoint(const Matrix<Pack>& g, const Matrix<Pack>& back, Rows<Pack> result);
    void set_samples();
    void set_incoming(const Batch& batch);
    void set_readout(const Batch& batch);
    void set_brackets(const Batch& batch);

    const Linearisation& at_;
    const Algebra& algebra_;
    Index d_, r_;
    Series series_;
    Matrix<Pack> y_, z_, other_, spare_;
    Vector<Pack> vector_, axes_, costates_;
    RowStorage<Pack> adjoint_, controls_, first_axes_;
    Moves<Pack> moves_;
};

}  // namespace lieopt
