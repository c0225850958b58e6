// A quarter of a steel strap, 200 mm by 80 mm, with an elliptical hole in its middle.
a = {length} / 2;  // of the hole, along the load
b = {width} / 2;

Point(1) = {0, 0, 0};
Point(2) = {a, 0, 0, Min(b * b / a / 2, 3)};
Point(3) = {100, 0, 0, 12};
Point(4) = {100, 40, 0, 12};
Point(5) = {0, 40, 0, 5};
Point(6) = {0, b, 0, 1.5};
Line(1) = {2, 3};
Line(2) = {3, 4};
Line(3) = {4, 5};
Line(4) = {5, 6};
Ellipse(5) = {6, 1, 2, 2};
Curve Loop(1) = {1, 2, 3, 4, 5};
Plane Surface(1) = {1};

Physical Surface("STRAP") = {1};

Mesh.ElementOrder = 2;
Mesh.SaveGroupsOfNodes = -22;  // a set for each point and curve
