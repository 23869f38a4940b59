"""Funakubo, Kakuto, Otsuki and Toyoda, hep-ph/9602269, computed afresh."""
