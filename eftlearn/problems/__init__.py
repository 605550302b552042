"""Problems with a known ratio, against which a learned one can be measured."""
