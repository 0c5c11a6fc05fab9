"""Models lenses, poses and views, and maps a view's pixels back to the sensor."""
