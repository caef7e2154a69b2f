// A round 4:1 contraction, in metres. x runs along the axis, and y is the radius.
// gmsh -2 die.geo
h = 0.0012;
Point(1) = {0, 0, 0, 2*h};
Point(2) = {0.05, 0, 0, h/1.5};
Point(3) = {0.08, 0, 0, h/1.5};
Point(4) = {0.08, 0.005, 0, h/2};
Point(5) = {0.05, 0.005, 0, h/4};
Point(6) = {0.05, 0.02, 0, h};
Point(7) = {0, 0.02, 0, h};
For i In {1:7}
  Line(i) = {i, i % 7 + 1};
EndFor
Curve Loop(1) = {1:7};
Plane Surface(1) = {1};
Physical Curve("inlet") = {7};
Physical Curve("outlet") = {3};
Physical Curve("wall") = {4, 5, 6};
Physical Surface("paste") = {1};
