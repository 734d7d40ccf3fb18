"""One epoch's LP with Benders cuts on the later epochs' loss, and its optimum in whole arms."""
