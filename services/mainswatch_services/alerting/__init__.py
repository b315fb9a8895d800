"""Keeps the incidents and tells people of them."""
