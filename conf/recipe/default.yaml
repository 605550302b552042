# The defaults of RecipeSettings.
