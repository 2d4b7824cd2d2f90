// Operations on stacks of elements of any matrix group.

#pragma once

#include "groups/algebra.hpp"

namespace lieopt {

/// left·right.
void products(Shape shape, Input left, Input right, Output result);

/// exp(x)·g; or exp(x), if there is no `g`.
void moved(const Algebra& algebra, Input x, Input g, Output result);

/// Ad_g of each element's rows of coordinates, given the inverses `back`; or Ad*_g, if `dual`.
void conjugated(const Algebra& algebra, Input g, Input back, Input rows, bool dual, Output result);

/// ad*ₓ μ for each of the rows x that go with a momentum μ.
void paired(const Algebra& algebra, Input momenta, Input rows, Output result);

}  // namespace lieopt
