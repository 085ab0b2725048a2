"""The dock that shows a series' periods, and the curves of the classes and of the pixel under the cursor."""
