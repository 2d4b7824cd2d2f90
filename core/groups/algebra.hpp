// A matrix Lie algebra, known only by the linear maps between its coordinates and its matrices.

#pragma once

#include "lanes/matrix.hpp"
#include "lanes/sparse.hpp"

namespace lieopt {

/// A Lie algebra. A momentum μ is represented by the matrix M with μ·x = Re tr(M hat(x)).
class Algebra {
  public:
    /// Row a of `basis` has the numbers of hat(eₐ), and row a of `vee` reads coordinate a.
    Algebra(Shape shape, Sparse basis, Sparse vee);

    Shape shape;
    Index dim;
    Sparse basis, hat, vee;
    Sparse momentum_hat, momentum_vee;
    /// For each row of the matrices, the columns in which some element of the algebra is not 0.
    std::vector<std::vector<Index>> pattern;

    /// The inverse of a group element near enough to 1 for elimination to keep its digits.
    void inverse(const Matrix<Pack>& g, Matrix<Pack>& result, Matrix<Pack>& spare) const;

    /// Column a of Ad_g, given g and its inverse.
    void conjugate_axis(const Matrix<Pack>& g, const Matrix<Pack>& back, Index a,
                        Vector<Pack>& result, Matrix<Pack>& spare) const;

    /// The numbers μ·[eₐ, e_b] for every b, given the matrix of μ.
    void bracket_row(const Matrix<Pack>& momentum, Index a, Vector<Pack>& result,
                     Matrix<Pack>& spare) const;

  private:
    /// One real number of a basis matrix.
    struct Term {
        Index row, column;
        bool imaginary;
        double value;
    };

    std::vector<std::vector<Term>> terms_;  ///< The non-zero numbers of each basis matrix.
    bool is_unitary_;
};

}  // namespace lieopt
